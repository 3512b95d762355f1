"""edgecusum pause"""

from edgecusum._cli.control import add_arguments, run

__all__ = ["EXAMPLE", "add_arguments", "run"]

EXAMPLE = """\
edgecusum pause --port /dev/ttyACM0
edgecusum pause --state /var/lib/edgecusum"""
