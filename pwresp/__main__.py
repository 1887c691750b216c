"""`python -m pwresp` is the `pwresp` command."""

import sys

from pwresp.cli import main

sys.exit(main())
