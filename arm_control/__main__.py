"""``python -m arm_control``."""

import sys

from arm_control.cli.main import main

sys.exit(main())
