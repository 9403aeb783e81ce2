"""Calibrates on each real set's `train`, scores on its `test`, and prints the tables.

    python -m benchmarks.real [--sets powder grid ble] [--data FOLDER]

fusiond's rows go through the calibration file and the pipeline that the daemon uses. A transmitter
that was missed is an infinite error. The tables are also written to results/real.md.
"""

import os

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

import argparse  # noqa: E402
import sys  # noqa: E402
from pathlib import Path  # noqa: E402

from benchmarks.real.measure import SETS, measure  # noqa: E402
from benchmarks.real.tables import render  # noqa: E402

ROOT = Path(__file__).parents[2]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.real",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    arguments = parser.parse_args()
    for name in arguments.sets:
        if not (site := arguments.data / SETS[name].area / "site.toml").is_file():
            parser.error(f"{site} is missing: docs/real-data.md says what --data should hold")
    results = ROOT / "results"
    results.mkdir(exist_ok=True)
    text = render({name: measure(name, arguments.data, results) for name in arguments.sets})
    (results / "real.md").write_text(text, encoding="utf-8")
    sys.stdout.write(text)


main()
