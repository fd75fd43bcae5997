"""``python -m symq``: the same as the ``symq`` command."""

import sys

from symq.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
