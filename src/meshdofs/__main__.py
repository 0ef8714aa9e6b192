"""python -m meshdofs"""

import sys

from meshdofs.cli.main import main

sys.exit(main())
