"""Writes the transmissions in the history to a file, whether the daemon runs or not.

A time is RFC 3339, such as 2026-01-05T02:00:00Z. One without a zone is this machine's, 22:00 is
when the clock last showed that, and 12h is so long ago.

example:
  fusiond export site.toml --from 22:00 --to 06:00 -o night.kml
"""

import argparse
import sqlite3
from contextlib import closing
from pathlib import Path

from fusiond.cli.options import add_areas
from fusiond.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.toml")
    add_areas(parser)
    parser.add_argument("--from", dest="since", metavar="T", help="default: the oldest")
    parser.add_argument("--to", dest="until", metavar="T", help="default: the newest")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help=".csv, .geojson or .kml"
    )


def run(arguments: argparse.Namespace) -> int:
    from fusiond.cli.printing.warnings import warn
    from fusiond.config.reader import load_site, select_areas
    from fusiond.formats.history.export import export, format_of, parse_span_ms
    from fusiond.formats.history.store import FILE_NAME, NewerHistory, Store
    from fusiond.service.storage.state import state_dir_of

    site, span_ms = load_site(arguments.site), parse_span_ms(arguments.since, arguments.until)
    if (folder := state_dir_of(site)) is None:
        raise InputError(
            f"{arguments.site} sets no state_dir, so no history is kept; "
            'add state_dir = "state" at its top'
        )
    path = folder / FILE_NAME
    try:
        if not path.exists():
            warn(f"{path} does not exist; the daemon writes it with the first transmission")
        with closing(Store(path if path.exists() else None, read_only=True)) as store:
            stored = store.areas()  # some may have left the site file since
            names = [name for name in arguments.area if name not in stored or name in site.areas]
            areas = select_areas(site, names)
            chosen = format_of(arguments.output, areas.values(), [arguments.site])
            entries = store.entries(dict.fromkeys(arguments.area or stored), *span_ms)
            count = export(entries, chosen, arguments.output)
    except (sqlite3.Error, NewerHistory) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    print(f"Wrote {count} transmission{'s' * (count != 1)} to {arguments.output}.")
    return 0
