"""``python -m solarnet_astropy``."""

import sys

from .cli._main import main

sys.exit(main())
