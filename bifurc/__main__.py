import sys

from bifurc.cli.main import main

sys.exit(main())
