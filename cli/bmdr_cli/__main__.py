"""``python -m bmdr_cli``: the same as the ``bmdr`` command."""

import sys

from bmdr_cli.main import main

sys.exit(main())
