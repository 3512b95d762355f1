"""`python -m edgecusum`."""

import sys

from edgecusum._cli.main import main

sys.exit(main())
