"""edgecusum reset"""

from edgecusum._cli.control import add_arguments, run

__all__ = ["EXAMPLE", "add_arguments", "run"]

EXAMPLE = """\
edgecusum reset --port /dev/ttyACM0
edgecusum reset --state /var/lib/edgecusum"""
