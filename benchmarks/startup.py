"""How long commands take to start, over bare Python."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import edgecusum
from benchmarks.measure import Figure, Spread, race


def run(quick: bool) -> list[Figure]:
    command = [sys.executable, "-m", "edgecusum"]
    with tempfile.TemporaryDirectory() as folder:
        plan = Path(folder, "shift.plan")
        edgecusum.plan(Path(__file__).parent.parent / "examples" / "shift.toml").save(plan)
        serve = [*command, "sim", "--serve", "--state", str(Path(folder, "node"))]
        with subprocess.Popen(serve, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as node:
            try:
                assert node.stdout
                port = node.stdout.readline().strip()
                edgecusum.flash(edgecusum.load_plan(plan), port)
                commands = {
                    "bare": [sys.executable, "-c", "pass"],
                    "--help": [*command, "--help"],
                    "status": [*command, "status", "--port", port],
                    "run": [*command, "run", str(plan), "--port", "-"],
                }
                # With bytecode cached, as it is after `pip install`, even where the environment forbids writing it.
                cached = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
                start = functools.partial(subprocess.run, input=b"0.5\n", capture_output=True, check=True, env=cached)
                for each in commands.values():
                    start(each)
                seconds = race({name: functools.partial(start, c) for name, c in commands.items()}, 2 if quick else 21)
            finally:
                node.terminate()
    bare = seconds.pop("bare").values
    works = {"--help": "", "status": "a simulated node's answer", "run": "one line from standard input"}
    figures = []
    for name, spread in seconds.items():
        over = Spread([1000 * (ours - theirs) for ours, theirs in zip(spread.values, bare, strict=True)])
        figures.append(
            Figure(f"`{name}`", works[name], f"{over:.0f} ms over bare Python", "150 ms", over.median <= 150)
        )
    return figures
