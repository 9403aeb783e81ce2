"""Predicts what an area's sensors can do, before a sample has arrived.

It draws the error to expect at each place, says how many transmitters the layout can tell apart,
and suggests where more sensors help most. The channel is the site file's where that fixes it.

example:
  fusiond init
  fusiond plan site.toml --shadowing-db 4 --add 2
"""

import argparse
from pathlib import Path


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
    parser.add_argument(
        "--area",
        action="append",
        default=[],
        metavar="NAME",
        help="only this area; may be repeated",
    )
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
    from fusiond.cli.planning import plan_site

    plan_site(arguments)
    return 0
