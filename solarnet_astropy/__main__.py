"""``python -m solarnet_astropy``."""

import sys

from .cli import main

sys.exit(main())
