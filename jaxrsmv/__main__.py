"""`python -m jaxrsmv` is the `jaxrsmv` command."""

import sys

from jaxrsmv.cli import main

if __name__ == "__main__":
    sys.exit(main())
