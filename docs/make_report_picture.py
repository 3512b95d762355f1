"""Draws docs/report.png from generated readings. It needs Playwright, and Chromium on the PATH."""

import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from edgecusum import generate, load_problem, plan, render_report

DOCS = Path(__file__).parent


def main() -> None:
    problem = load_problem(DOCS.parent / "examples" / "pump.toml")
    readings = generate(problem, 400, fault="leak", onset=250, seed=1)
    html = render_report(plan(problem), readings, title="pump.plan", onset=250)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1000, "height": 800})
        page.set_content(html)
        bottom = page.evaluate("document.querySelector('#replay').getBoundingClientRect().bottom")
        shot = page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 1000, "height": bottom + 10})
    Image.open(io.BytesIO(shot)).convert("RGB").quantize(255, dither=Image.Dither.NONE).save(
        DOCS / "report.png", optimize=True
    )


if __name__ == "__main__":
    main()
