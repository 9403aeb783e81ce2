"""Scores fusiond and the usual baselines on every real set in a folder, and prints the tables.

    python -m benchmarks.real [--data FOLDER ...] [--sets NAME ...]

A set is a folder with site.toml, and with samples.csv and truth.csv in test/ or beside the site
file. Either table may be gzipped. Where there is a train/ too, the baselines learn from it and
fusiond is also calibrated on it. A transmitter that was missed is an infinite error. The tables are
also written to results/real.md.
"""

import os

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

import argparse  # noqa: E402
import sys  # noqa: E402
from pathlib import Path  # noqa: E402

from benchmarks.real.measure import measure  # noqa: E402
from benchmarks.real.sets import find_sets  # noqa: E402
from benchmarks.real.tables import render  # noqa: E402

ROOT = Path(__file__).parents[2]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.real",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--data", type=Path, nargs="+", default=[ROOT.parent / "shared" / "data"], metavar="FOLDER")
    add("--sets", nargs="+", metavar="NAME", help="default: all that are found")
    add("--no-survey", action="store_true", help="do not calibrate")
    add("--cold", action="store_true", help="add rows that carry nothing between windows")
    arguments = parser.parse_args()
    sets = {name: each for folder in arguments.data for name, each in find_sets(folder).items()}
    if not sets:
        parser.error("--data holds no set: docs/real-data.md says where to get them")
    if unknown := set(arguments.sets or ()) - sets.keys():
        parser.error(f"there is no set {min(unknown)}; there are {', '.join(sets)}")
    results = ROOT / "results"
    results.mkdir(exist_ok=True)
    text = render(
        {
            name: measure(name, sets[name], results, not arguments.no_survey, arguments.cold)
            for name in arguments.sets or sets
        }
    )
    (results / "real.md").write_text(text, encoding="utf-8")
    sys.stdout.write(text)


main()
