import sys

from sph_stan.cli import main

sys.exit(main())
