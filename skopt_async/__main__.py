"""``python -m skopt_async`` is ``skopt-async``."""

import sys

from skopt_async._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
