"""`python -m sitscape.studies`, for where the `sitscape` script is not on the path."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
