"""The one log reader: from what people save to blocks of floats.

`source` turns a file into lines. `layout` and `columns` work out what its first lines mean, then `table` or `capture`
parses the rest, and `reader` puts the rows on their ticks while `timing` watches the clock.
"""

from planner.logs.options import LogOptions, is_normal
from planner.logs.reader import Block, Log, Table, open_log, open_plan_log, read_log

__all__ = ["Block", "Log", "LogOptions", "Table", "is_normal", "open_log", "open_plan_log", "read_log"]
