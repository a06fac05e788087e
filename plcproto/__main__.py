"""``python -m plcproto`` is the ``plcproto`` command."""

import sys

from plcproto.cli import main

sys.exit(main())
