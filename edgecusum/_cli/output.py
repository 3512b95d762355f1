"""What commands print: results on standard output, warnings and progress on standard error."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

_TOTALS = (("ticks", "tick"), ("alarms", "alarm"), ("missing", "missing reading"))


def print_json(value: Any) -> None:
    """One line of JSON, flushed at once."""
    print(json.dumps(value, allow_nan=False), flush=True)


def printable(text: str) -> str:
    """Users' text with control characters escaped, so that it cannot steer a terminal or forge a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def warn(message: str) -> None:
    """Tell the user of something that did not stop the job."""
    print(f"edgecusum: warning: {printable(message)}", file=sys.stderr, flush=True)


def describe_event(fields: Mapping[str, Any]) -> str:
    """A readable line for the JSON form of an event or a summary."""
    kind = fields["event"]
    if kind == "summary":
        text = ", ".join(_counted(fields[key], noun) for key, noun in _TOTALS) + f", cost {fields['cost']:.4g} a tick"
    elif kind == "clear":
        text = f"tick {fields['tick']}: clear"
    elif kind == "diagnosis":
        text = "tick {tick}: more readings point to {fault}".format_map(fields)
    else:
        text = "tick {tick}: {0} {fault}, since about tick {since} (statistic {statistic:.1f})".format(
            "ALARM" if kind == "alarm" else kind, **fields
        )
    if fields.get("runners_up"):
        text += f"; runners-up: {', '.join(fields['runners_up'])}"
    return printable(text)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def print_event(fields: Mapping[str, Any], as_json: bool) -> None:
    """An event or a summary, flushed at once."""
    if as_json:
        print_json(fields)
    else:
        print(describe_event(fields), flush=True)


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that shows what long work is doing, on a terminal only, and only if rich is installed."""
    try:
        if not sys.stderr.isatty():
            raise ImportError
        from rich.console import Console
        from rich.text import Text
    except ImportError:
        yield lambda _: None
        return
    with Console(stderr=True).status("") as status:
        yield lambda text: status.update(Text(printable(text)))
