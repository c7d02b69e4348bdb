"""Run the `relay-env` command as `python -m relay_env`."""

import sys

from relay_env.cli import main

if __name__ == "__main__":
    sys.exit(main())
