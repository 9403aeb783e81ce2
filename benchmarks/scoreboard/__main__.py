import os
import sys

# Before numpy loads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from benchmarks.scoreboard.command import main  # noqa: E402

if __name__ == "__main__":
    sys.exit(main())
