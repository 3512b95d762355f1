"""edgecusum resume"""

from edgecusum._cli.control import add_arguments, run

__all__ = ["EXAMPLE", "add_arguments", "run"]

EXAMPLE = """\
edgecusum resume --port /dev/ttyACM0
edgecusum resume --state /var/lib/edgecusum"""
