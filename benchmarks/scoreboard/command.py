"""Scores fusiond on every simulated scene and every real set that is found.

Each figure is printed with the stored one beside it. docs/scoreboard.md says more.
"""

import argparse
import os
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.scoreboard import printing, simulated, stored
from benchmarks.scoreboard.cases import Case, Options
from benchmarks.scoreboard.figures import Figures, worsened
from benchmarks.scoreboard.real import recorded
from benchmarks.scoreboard.real.sets import find_sets
from benchmarks.scoreboard.running import run
from benchmarks.scoreboard.stored import Scored, Table, rows_of

ROOT = Path(__file__).parents[2]
DATA, PAGE = ROOT.parent / "shared" / "data", ROOT / "docs" / "figures.md"

Outcome = tuple[dict[str, Figures] | str, float]  # the rows or a traceback, and the CPU seconds


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    add = parser.add_argument
    add("--rows", nargs="+", default=[""], metavar="NAME", help="those whose names begin so")
    add("--data", nargs="+", default=[], type=Path, metavar="FOLDER", help="of further real sets")
    add("--quick", action="store_true", help="fewer sites and surveys")
    add("--seed", type=int, default=0, help="another seed gives other sites")
    add("--times", type=int, default=1, metavar="N", help="N times as many simulated sites")
    add("--cold", action="store_true", help="carry nothing from window to window")
    add("--split", choices=("train", "test"), default="test", help="of the real sets")
    add("--jobs", type=int, default=1, metavar="N", help="processes")
    add("--calibrations", type=Path, metavar="FOLDER", help="keep them there, and use them again")
    action = parser.add_mutually_exclusive_group().add_argument
    action("--store", action="store_true", help="write the stored table and docs/figures.md")
    action("--check", action="store_true", help="fail if a figure is worse than the stored one")
    return parser


def _options(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> Options:
    if arguments.seed < 0 or min(arguments.times, arguments.jobs) < 1:
        parser.error("--seed must be 0 or more, and --times and --jobs 1 or more")
    for folder in arguments.data + [DATA] * bool(os.environ.get("CI")):
        if not find_sets(folder):
            parser.error(f"{folder} holds no real set: docs/real-data.md says what one is")
    given = vars(arguments) | {"data": (DATA, *arguments.data)}
    options = Options(*(given[name] for name in Options._fields))
    if (arguments.store or arguments.check) and options != Options(
        options.data, quick=options.quick
    ):
        parser.error("stored figures take no --seed, --times, --cold, --split or --calibrations")
    if options.calibrations:
        options.calibrations.mkdir(parents=True, exist_ok=True)
    return options


def _cases(options: Options) -> dict[str, Case]:
    cases = [*simulated.CASES, *recorded.cases(options)]
    return {case.name: case for case in cases if case.quick or not options.quick}


def _is_meant(case: str, prefix: str) -> bool:
    return case.startswith(prefix) or prefix.startswith(f"{case}/")


def _outcome(options: Options, name: str) -> Outcome:
    started_s = time.process_time()
    try:
        result = run(_cases(options)[name], options)
    except Exception:
        result = traceback.format_exc()
    return result, time.process_time() - started_s


def _outcomes(names: Sequence[str], options: Options, jobs: int) -> Iterator[Outcome]:
    if jobs == 1:
        yield from map(partial(_outcome, options), names)
    else:
        with ProcessPoolExecutor(jobs) as pool:
            yield from pool.map(partial(_outcome, options), names)


def complaints(table: Table, before: Table) -> list[str]:
    """Of the cases that were run."""
    rows, then = rows_of(table), rows_of({x: before[x] for x in table if x in before})
    return [
        *(f"{name}: it is not in the stored table" for name in rows if name not in then),
        *(f"{name}: {x}" for name, row in then.items() for x in worsened(rows.get(name, {}), row)),
    ]


def _store(table: Table, options: Options) -> None:
    """Cases that were not run stay, and so do those of real sets that are not at hand."""
    old, quick, known = stored.load(), options.quick, _cases(options._replace(quick=False))
    cases = (old.quick if quick else old.full) | table
    absent = [name for name, case in cases.items() if case.real and name not in known]
    cases = {name: cases[name] for name in [*_cases(options), *absent] if name in cases}
    new = (
        old._replace(quick=cases)
        if quick
        else stored.Stored(stored.this_machine(), cases, old.quick)
    )
    stored.save(new)
    PAGE.write_text(printing.page(stored.load()), encoding="utf-8")


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    options = _options(parser, arguments)
    cases = _cases(options)
    for prefix in arguments.rows:
        if not any(_is_meant(name, prefix) for name in cases):
            parser.error(f"no row begins with {prefix}; there are {', '.join(cases)}")
    names = [name for name in cases if any(_is_meant(name, x) for x in arguments.rows)]
    before = stored.load().quick if options.quick else stored.load().full
    table, problems, then, spent_s = Table(), [], rows_of(before), {}
    print(printing.head(), flush=True)
    for name, outcome in zip(names, _outcomes(names, options, arguments.jobs), strict=True):
        rows, spent_s[name] = outcome
        if isinstance(rows, str):
            print(f"{name} failed:\n{rows}", flush=True)
            problems.append(f"{name}: {rows.splitlines()[-1]}")
            continue
        table[name] = Scored(cases[name].real, cases[name].about, rows)
        for row, figures in rows.items():
            if row.startswith(tuple(arguments.rows)):
                print(printing.line(row, figures, then.get(row, {})), flush=True)
    costs = ", ".join(f"{name} {seconds:.1f}" for name, seconds in spent_s.items())
    print(f"\n{sum(spent_s.values()):.0f} s of CPU: {costs}")
    if arguments.check:
        problems += complaints(table, before)
    if arguments.store:
        _store(table, options)
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0
