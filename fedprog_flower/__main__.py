"""`python -m fedprog_flower` is `fedprog`."""

import sys

from .cli import main

sys.exit(main())
