"""Options that several commands share."""

import argparse


def add_areas(parser: argparse.ArgumentParser, meaning: str = "only this area") -> None:
    parser.add_argument(
        "--area", action="append", default=[], metavar="NAME", help=f"{meaning}; may be repeated"
    )


def add_columns(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        type=_field_and_header,
        metavar="FIELD=HEADER",
        help="the column of the samples that holds a field, as in rss_dbm=TagRSSI; may be repeated",
    )


def _field_and_header(text: str) -> tuple[str, str]:
    field, _, header = (part.strip() for part in text.partition("="))
    if not (field and header):
        raise argparse.ArgumentTypeError("expected FIELD=HEADER, as in rss_dbm=TagRSSI")
    return field, header
