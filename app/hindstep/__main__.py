import sys

from hindstep._cli.main import main

sys.exit(main())
