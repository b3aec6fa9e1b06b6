"""`python -m pymc_epl` is the command `pymc-epl`."""

import sys

from pymc_epl.cli import main

if __name__ == "__main__":
    sys.exit(main())
