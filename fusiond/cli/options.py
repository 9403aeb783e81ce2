"""Options that several commands share."""

import argparse


def add_areas(parser: argparse.ArgumentParser, meaning: str = "only this area") -> None:
    parser.add_argument(
        "--area", action="append", default=[], metavar="NAME", help=f"{meaning}; may be repeated"
    )
