"""Prints the table of docs/tracking.md, and writes it to results/tracking.md."""

import argparse
from pathlib import Path

from tqdm import tqdm

from benchmarks.tracking import cases, channels, links, references, rooms, town

CASES = {
    "turns": (town.taking_turns, 40),
    "newcomer": (town.newcomer, 60),
    "quiet": (town.quiet_band, 40),
    "counts": (town.stated_counts, 1000),
    "drive": (town.drive, 30),
    "snapshots": (town.snapshots, 30),
    "standing": (cases.two_standing, 50),
    "switching": (cases.switching, 200),
    "broken": (cases.broken_sensors, 100),
    "crossing": (cases.crossing, 30),
    "demo": (cases.demo, 30),
    "sectors": (links.sectors, 100),
    "millimetre-wave": (links.millimetre_wave, 10),
    "sparse": (links.sparse, 20),
    "storeys": (links.storeys, 30),
    "loud-node": (links.loud_node, 30),
    "hunt": (links.moving_receiver, 30),
    "references": (references.drift_and_rain, 8),
    "channels": (channels.three_radios, 20),
    "rooms": (rooms.rooms, 20),
    "cost": (cases.cost, 50),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tracking", description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="default: all of them")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other sites")
    parser.add_argument("--quick", action="store_true", help="a fifth of the sites")
    parser.add_argument("--no-cold", action="store_true", help="without the slow baseline")
    options = parser.parse_args()
    lines = ["| case | sites | figure | tracked | `--cold` |", "|---|--:|---|--:|--:|"]
    print(*lines, sep="\n")
    for name in options.case or CASES:
        case, sites = CASES[name]
        first = 1000 * options.seed
        seeds = range(first, first + sites // (5 if options.quick else 1))
        tracked, *cold = (
            case(tqdm(seeds, desc=name, unit="site", disable=None, leave=False), each)
            for each in ([False] if options.no_cold else [False, True])
        )
        for number, row in enumerate(tracked):
            baseline = f"{cold[0][number].value:.3g}" if cold else ""
            lines.append(f"| {name} | {len(seeds)} | {row.figure} | {row.value:.3g} | {baseline} |")
            print(lines[-1], flush=True)
    table = "\n".join(lines) + "\n"
    Path("results").mkdir(exist_ok=True)
    Path("results/tracking.md").write_text(table, encoding="utf-8")


if __name__ == "__main__":
    main()
