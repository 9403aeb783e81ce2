"""Turns the output of rtl_power, hackrf_sweep or soapy_power into samples for one band.

Run it on the sensor node, with the tool's gain fixed:

  rtl_power -f 433M:435M:10k -g 30 -i 1 | fusiond feed --band 433.82M:434.02M \\
      --area yard --sensor north --mqtt mqtt://north@gateway --password-file password

Without --mqtt it prints the rows of a samples.csv, with the tool's times. A password comes from
--password-file, else $CREDENTIALS_DIRECTORY/mqtt-password, else $FUSIOND_MQTT_PASSWORD.
"""

import argparse
import csv
import io
import json
import math
import re
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

from fusiond.config.endpoints import parse_broker_url
from fusiond.config.site import Broker
from fusiond.errors import Failure, InputError
from fusiond.formats.sweep_band import BandMeter, Level, averaged
from fusiond.formats.sweep_rows import ROW_CHARS, parse_row
from fusiond.formats.tables.table import as_text_cell
from fusiond.service.gpsd import Gpsd
from fusiond.text import encoding_of, is_name, quoted

_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_MOST_COMPLAINTS = 5
_GPSD_PORT = 2947

Placed = Iterator[tuple[Level, dict[str, float]]]  # with lat and lon, if the node moves


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--band", metavar="LOW:HIGH", required=True, type=_band_hz, help="such as 433.82M:434.02M")
    add("--area", metavar="NAME", type=_topic_level, help="as in the site file")
    add(
        "--sensor",
        metavar="NAME",
        type=_topic_level,
        help="as in the site file; default: the URL's user, else this host's name",
    )
    add(
        "--interval",
        metavar="SECONDS",
        type=float,
        default=0.25,
        help="sweeps that come faster than this are averaged (default: %(default)s)",
    )
    add(
        "--gpsd",
        metavar="HOST[:PORT]",
        nargs="?",
        const="127.0.0.1",
        type=_gpsd_address,
        help="send this node's position from gpsd with each level (default: %(const)s:2947)",
    )
    add("--mqtt", metavar="URL", help="mqtt://[USER@]HOST[:PORT], or mqtts://...")
    add("--password-file", metavar="FILE", type=Path, help="holds the password of the URL's user")
    add("--ca-file", metavar="FILE", type=Path, help="the authority to trust, for mqtts://")
    add("--cert-file", metavar="FILE", type=Path, help="this node's certificate, if one is asked")
    add("--key-file", metavar="FILE", type=Path, help="that certificate's key")


def run(arguments: argparse.Namespace) -> int:
    if not 0 <= arguments.interval < math.inf:
        raise InputError("--interval takes a number of seconds, 0 or more")
    broker = _broker(arguments) if arguments.mqtt else None
    sensor = arguments.sensor or (broker and broker.username) or socket.gethostname().split(".")[0]
    if sys.stdin.isatty():
        raise InputError("pipe a sweep tool's output in; `fusiond feed --help` has an example")
    levels = averaged(_levels(BandMeter(*arguments.band)), arguments.interval)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        placed = _placed(levels, arguments.gpsd)
        if broker is None:
            _print(placed, arguments.area, sensor, bool(arguments.gpsd))
        else:
            _publish(placed, broker, f"fusiond/{arguments.area}/rss/{sensor}")
    return 0


def _gpsd_address(text: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.netloc == text:
            return parts.hostname, parts.port or _GPSD_PORT
    raise argparse.ArgumentTypeError(f"expected HOST or HOST:PORT, not {quoted(text)}")


def _placed(levels: Iterator[Level], gpsd_address: tuple[str, int] | None) -> Placed:
    if gpsd_address is None:
        yield from ((level, {}) for level in levels)
        return
    found = False
    with Gpsd(*gpsd_address, _tell) as gpsd:
        for level in levels:
            if lat_lon := gpsd.lat_lon():
                found = True
                yield level, {"lat": round(lat_lon[0], 7), "lon": round(lat_lon[1], 7)}
    if not found:
        raise Failure("the input ended, and gpsd had given no position")


def _band_hz(text: str) -> tuple[float, float]:
    edges = [
        re.fullmatch(r"(\d*\.?\d+(?:e\d)?) ?([kmg]?)(?:hz)?", e) for e in text.lower().split(":")
    ]
    edges_hz = [float(edge[1]) * _HERTZ[edge[2]] for edge in edges if edge]
    if not len(edges) == len(edges_hz) == 2 or edges_hz[0] >= edges_hz[1]:
        raise argparse.ArgumentTypeError("expected a lower and a higher frequency: 433.8M:434M")
    return edges_hz[0], edges_hz[1]


def _topic_level(name: str) -> str:
    if not is_name(name) or set(name) & set("/+#"):
        raise argparse.ArgumentTypeError(f"{quoted(name)} cannot be a level of a topic")
    return name


def _broker(arguments: argparse.Namespace) -> Broker:
    files = {
        key: getattr(arguments, key)
        for key in ("password_file", "ca_file", "cert_file", "key_file")
    }
    try:
        broker = replace(parse_broker_url(arguments.mqtt), **files)
    except InputError as error:
        raise InputError(f"--mqtt: {error}") from None
    if arguments.area is None:
        raise InputError("--mqtt needs --area, the name of the area in the site file")
    if broker.password_file and not broker.username:
        raise InputError("--password-file needs a user in the URL, as in mqtt://USER@HOST")
    if (broker.ca_file or broker.cert_file or broker.key_file) and not broker.tls:
        raise InputError("certificates need a URL that starts with mqtts://")
    if broker.username and not arguments.sensor and set(broker.username) & set("/+#"):
        raise InputError("the URL's user cannot be a level of a topic; add --sensor")
    return broker


def _tell(message: str) -> None:
    print(f"fusiond: {message}", file=sys.stderr, flush=True)


def _lines() -> Iterator[str]:
    with open(sys.stdin.fileno(), "rb", closefd=False) as raw:
        text = io.TextIOWrapper(raw, *encoding_of(raw.peek(4)))
        yield from iter(lambda: text.readline(ROW_CHARS), "")


def _levels(meter: BandMeter) -> Iterator[Level]:
    good = bad = 0
    for number, line in enumerate(_lines(), start=1):
        if not line.strip() or line.startswith("#"):
            continue
        try:
            if not line.endswith("\n"):
                if len(line) == ROW_CHARS:
                    raise InputError(f"line {number} is past the limit of {ROW_CHARS} characters")
                raise ValueError("it is cut short")
            level = meter.add(parse_row(line))
        except InputError:
            raise
        except ValueError as problem:
            bad += 1
            if bad <= _MOST_COMPLAINTS:
                last = "; further ones go unreported" * (bad == _MOST_COMPLAINTS)
                _tell(f"skipped line {number}: {problem}{last}")
            continue
        good += 1
        if level is not None:
            yield level
    if not good:
        raise InputError("the input held no row of rtl_power, hackrf_sweep or soapy_power")
    meter.check_covered()


def _print(levels: Placed, area: str | None, sensor: str, moves: bool) -> None:
    names = {"area": area, "sensor": sensor} if area else {"sensor": sensor}
    rows = csv.writer(sys.stdout, lineterminator="\n")
    rows.writerow(["time", *names, "rss_dbm", *["lat", "lon"] * moves])
    for (time_s, level_db), place in levels:
        time = datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")
        rows.writerow(
            [time, *map(as_text_cell, names.values()), f"{level_db:.2f}", *place.values()]
        )
        sys.stdout.flush()


def _publish(levels: Placed, broker: Broker, topic: str) -> None:
    from fusiond.service.broker.sensor_link import SensorLink

    _tell(f"publishing on {topic}")
    with SensorLink(broker, _tell) as link:
        # With no time, a sample counts from its arrival: the tools' times are whole seconds in
        # an unnamed zone, from a node whose clock may never have been set.
        for level, place in levels:
            sample = {"rss_dbm": round(level.level_db, 2), **place}
            link.publish(topic, json.dumps(sample, separators=(",", ":")))
    if not link.published:
        raise Failure("the input ended, and no sample had reached the broker")
