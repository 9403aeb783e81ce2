"""Predicts what an area's sensors can do, before a sample has arrived.

It draws the error to expect at each place, says how many transmitters the layout can tell apart,
and suggests where more sensors help most. The channel is the site file's where that fixes it.

example:
  fusiond init
  fusiond plan site.toml --shadowing-db 4 --add 2
"""

import argparse
from pathlib import Path

from fusiond.cli.options import add_areas
from fusiond.config.reader import load_site, select_areas
from fusiond.errors import InputError

MOST_ADDITIONS = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.toml")
    parser.add_argument(
        "--plot",
        type=Path,
        default=Path("plan.png"),
        metavar="F.png",
        help="where to draw the map (default: plan.png)",
    )
    parser.add_argument(
        "--add", type=int, default=3, metavar="N", help="sensors to suggest (default: 3)"
    )
    add_areas(parser)
    assumed = parser.add_argument_group("the channel to assume")
    assumed.add_argument(
        "--alpha", type=float, metavar="A", help="default: 3, within the site file's range"
    )
    assumed.add_argument(
        "--shadowing-db", type=float, metavar="DB", help="default: the site file's, or 6"
    )
    assumed.add_argument(
        "--power-dbm",
        type=float,
        metavar="DBM",
        help="the level at 1 m; default: the middle of the site file's range",
    )


def run(arguments: argparse.Namespace) -> int:
    from fusiond.cli.printing.plan import print_plan
    from fusiond.cli.printing.warnings import warn
    from fusiond.estimator.checks import value_range
    from fusiond.formats.plan_plot import draw_plans
    from fusiond.formats.plot import Plot
    from fusiond.site.assumptions import plan_of

    if not 0 <= arguments.add <= MOST_ADDITIONS:
        raise InputError(f"--add must be from 0 to {MOST_ADDITIONS}, not {arguments.add}")
    site = load_site(arguments.site)
    warn(*site.warnings)
    areas = select_areas(site, arguments.area)
    Plot(arguments.plot, areas)  # refuses a bad path or too many areas, before the work
    channel = [
        None if value is None else value_range(flag, value, least, most)[0]
        for flag, value, least, most in (
            ("--alpha", arguments.alpha, 0, 20),
            ("--shadowing-db", arguments.shadowing_db, 0, 30),
            ("--power-dbm", arguments.power_dbm, -1000, 200),
        )
    ]
    panels = []
    for area in areas.values():
        places = {(sensor.x_m, sensor.y_m) for sensor in area.sensors.values()}
        if len(places) < (1 if area.bounds else 2):
            warn(f"area {area.name} is left out: it needs sensors in two places, or one and bounds")
        else:
            panels.append(print_plan(area, plan_of(area, *channel), arguments.add))
    if not panels:
        raise InputError(f"{arguments.site}: no area has a layout to plan")
    draw_plans(arguments.plot, panels)
    print(f"Wrote {arguments.plot}")
    return 0
