"""Prints the table of docs/tracking.md, and writes it to results/tracking.md."""

import argparse
from pathlib import Path

from tqdm import tqdm

from benchmarks.tracking import cases

CASES = {
    "standing": (cases.two_standing, 50),
    "switching": (cases.switching, 200),
    "broken": (cases.broken_sensors, 100),
    "crossing": (cases.crossing, 30),
    "demo": (cases.demo, 30),
    "cost": (cases.cost, 50),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tracking", description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="default: all of them")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other sites")
    parser.add_argument("--quick", action="store_true", help="a fifth of the sites")
    options = parser.parse_args()
    lines = ["| case | sites | figure | measured | target |", "|---|--:|---|--:|---|"]
    for name in options.case or CASES:
        case, sites = CASES[name]
        seeds = range(
            1000 * options.seed, 1000 * options.seed + sites // (5 if options.quick else 1)
        )
        for row in case(tqdm(seeds, desc=name, unit="site", disable=None, leave=False)):
            lines.append(
                f"| {name} | {len(seeds)} | {row.figure} | {row.value:.3g} | {row.target} |"
            )
    table = "\n".join(lines) + "\n"
    print(table, end="")
    Path("results").mkdir(exist_ok=True)
    Path("results/tracking.md").write_text(table, encoding="utf-8")


if __name__ == "__main__":
    main()
