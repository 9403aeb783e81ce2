"""Prints the estimator's accuracy and speed as Markdown tables, and draws the paper's plots."""

import argparse
import os
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from benchmarks.paper import accuracy, plots, speed, stream  # noqa: E402
from fusiond.estimator.api import warm_up  # noqa: E402
from testbed.paper.trials import Run  # noqa: E402

SECTIONS = {
    "counts": accuracy.counts,
    "errors": accuracy.errors,
    "grid": accuracy.grid,
    "changes": stream.changes,
    "plots": plots.draw,
    "cold": speed.cold,
    "warm": speed.warm,
    "growth": speed.growth,
    "start": speed.start,
}
SPEED = ["cold", "warm", "growth", "start"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=[*SECTIONS, "speed"],
        default=list(SECTIONS),
        metavar="SECTION",
        help=f"of {', '.join(SECTIONS)}; `speed` is the last four",
    )
    parser.add_argument("--trials", type=int, default=1000, help="in a cell (default: 1000)")
    parser.add_argument("--quick", dest="trials", action="store_const", const=30, help="30 trials")
    parser.add_argument("--seed", type=int, default=2019)
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    arguments = parser.parse_args()
    if arguments.trials < 1 or arguments.seed < 0:
        parser.error("--trials must be positive, and --seed must not be negative")
    arguments.out.mkdir(parents=True, exist_ok=True)

    warm_up(grid=True)
    run = Run(arguments.seed, arguments.trials, arguments.out)
    for chosen in arguments.only:
        for name in SPEED if chosen == "speed" else [chosen]:
            text = "\n\n".join(SECTIONS[name](run)) + "\n"
            print(text, flush=True)
            (arguments.out / f"{name}.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
