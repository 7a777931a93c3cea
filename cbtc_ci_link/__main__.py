import sys

from cbtc_ci_link.cli import main

sys.exit(main())
