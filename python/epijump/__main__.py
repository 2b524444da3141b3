"""`python -m epijump` is the epijump command."""

import sys

from epijump._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
