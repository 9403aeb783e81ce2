import sys

from sensor_sim.cli import main

sys.exit(main())
