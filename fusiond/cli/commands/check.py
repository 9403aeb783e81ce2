"""Validates a site file and all that it refers to, and says what the daemon would do with it.

It connects to nothing. The exit status is 2 for a mistake; a warning leaves it 0.
"""

import argparse
import sys
from pathlib import Path

from fusiond.config.reader import load_site
from fusiond.config.site import Range
from fusiond.formats.estimate import estimate_topic
from fusiond.service.areas.setup import AreaSetup, check_credentials, set_up_areas
from fusiond.service.storage.state import state_dir_of, warning_about_state


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.toml")


def run(arguments: argparse.Namespace) -> int:
    site = load_site(arguments.site)
    setups = set_up_areas(site, arguments.site)
    check_credentials(site)
    warnings = [*site.warnings, *(each for setup in setups.values() for each in setup.warnings)]
    if (folder := state_dir_of(site)) and folder.is_dir():
        warnings += filter(None, (warning_about_state(folder, x) for x in site.areas.values()))
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"{arguments.site} is valid.")
    print(f"broker  {site.broker.url}{' (embedded)' if site.broker.embedded else ''}")
    print(f"map     http://{site.http.host}:{site.http.port}/")
    for setup in setups.values():
        print(*_describe(setup), sep="\n  ")
    return 0


def _describe(setup: AreaSetup) -> list[str]:
    area = setup.area
    layout = f"{len(area.sensors)} sensors"
    if area.sensors:
        xs_m, ys_m = zip(*((s.x_m, s.y_m) for s in area.sensors.values()), strict=True)
        layout += f" over {max(xs_m) - min(xs_m):.0f} by {max(ys_m) - min(ys_m):.0f} m"
    if area.accept_unlisted:
        layout += ", and any that bring their position"
    lines = [
        f"area {area.name}",
        layout,
        f"{_span(area.transmitters)} transmitters, windows of {area.window_s:g} s, "
        f"method {area.method}, {'calibrated' if setup.calibration else 'not calibrated'}",
        f"in   {', '.join(decoder.topic_filter for decoder in setup.decoders)}",
        f"out  {estimate_topic(area.name)}",
    ]
    if area.origin:
        lat, lon = area.origin.lat, area.origin.lon
        north, east = "SN"[lat >= 0], "WE"[lon >= 0]
        lines.insert(2, f"x = y = 0 lies at {abs(lat):.6f} {north}, {abs(lon):.6f} {east}")
    return lines


def _span(ends: Range) -> str:
    return f"{ends[0]:g}" if ends[0] == ends[1] else f"{ends[0]:g} to {ends[1]:g}"
