"""Turns the output of rtl_power, hackrf_sweep or soapy_power into samples.

Run it on the sensor node, with the tool's gain fixed:

  rtl_power -f 433M:435M:10k -g 30 -i 1 | fusiond feed --band 433.82M:433.98M \\
      --area yard --sensor north --mqtt mqtt://north@gateway --password-file password

Several bands become channels, and --channel-width cuts a band, or the whole sweep, into them:

  rtl_power -f 446M:446.2M:2k -g 30 -i 1 | fusiond feed --channel-width 12.5k ...

Without --mqtt it prints the rows of a samples.csv, with the tool's times. A password comes from
--password-file, else $CREDENTIALS_DIRECTORY/mqtt-password, else $FUSIOND_MQTT_PASSWORD.
"""

import argparse
import csv
import io
import json
import math
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from fusiond.config.endpoints import parse_broker_url
from fusiond.config.site import Broker
from fusiond.errors import Failure, InputError
from fusiond.formats.sweeps.bands import parse_band, parse_frequency_hz
from fusiond.formats.sweeps.meter import Sweep, SweepMeter, averaged
from fusiond.formats.sweeps.rows import ROW_CHARS, parse_row
from fusiond.formats.tables.table import as_text_cell
from fusiond.service.gpsd import Gpsd
from fusiond.text import encoding_of, is_name, quoted

_MOST_COMPLAINTS = 5
_GPSD_PORT = 2947

Value = TypeVar("Value")
Placed = Iterator[tuple[Sweep, dict[str, float]]]  # with lat and lon, if the node moves


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--band",
        metavar="[NAME=]LOW:HIGH",
        action="append",
        default=[],
        type=_worded(parse_band),
        help="such as 433.82M:433.98M; may be repeated",
    )
    add(
        "--channel-width",
        metavar="WIDTH",
        type=_worded(parse_frequency_hz),
        help="such as 12.5k: cut each band that has no name into channels, named by their centres",
    )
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
    if arguments.channel_width == 0 or not (arguments.band or arguments.channel_width):
        raise InputError("give a --band, or a --channel-width above 0 to cut up the whole sweep")
    meter = SweepMeter(arguments.band, arguments.channel_width)
    broker = _broker(arguments) if arguments.mqtt else None
    sensor = arguments.sensor or (broker and broker.username) or socket.gethostname().split(".")[0]
    if sys.stdin.isatty():
        raise InputError("pipe a sweep tool's output in; `fusiond feed --help` has an example")
    levels = averaged(_with_numbers(_sweeps(meter)), arguments.interval)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        placed = _placed(levels, arguments.gpsd)
        if broker is None:
            _print(placed, arguments.area, sensor)
        else:
            _publish(placed, broker, f"fusiond/{arguments.area}/rss/{sensor}")
    return 0


def _gpsd_address(text: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.netloc == text:
            return parts.hostname, parts.port or _GPSD_PORT
    raise argparse.ArgumentTypeError(f"expected HOST or HOST:PORT, not {quoted(text)}")


def _placed(levels: Iterator[Sweep], gpsd_address: tuple[str, int] | None) -> Placed:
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


def _worded(parse: Callable[[str], Value]) -> Callable[[str], Value]:
    """argparse hides the words of a ValueError."""

    def checked(text: str) -> Value:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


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


def _sweeps(meter: SweepMeter) -> Iterator[Sweep]:
    good = bad = 0
    for number, line in enumerate(_lines(), start=1):
        if not line.strip() or line.startswith("#"):
            continue
        try:
            if not line.endswith("\n"):
                if len(line) == ROW_CHARS:
                    raise InputError(f"line {number} is past the limit of {ROW_CHARS} characters")
                raise ValueError("it is cut short")
            yield from meter.add(parse_row(line))
        except InputError:
            raise
        except ValueError as problem:
            bad += 1
            if bad <= _MOST_COMPLAINTS:
                last = "; further ones go unreported" * (bad == _MOST_COMPLAINTS)
                _tell(f"skipped line {number}: {problem}{last}")
            continue
        good += 1
    if not good:
        raise InputError("the input held no row of rtl_power, hackrf_sweep or soapy_power")
    yield from meter.finish()


def _with_numbers(sweeps: Iterator[Sweep]) -> Iterator[Sweep]:
    why = "no number in the band, only nan or -inf; is the receiver overloaded or unplugged?"
    given = lost = 0
    for sweep in sweeps:
        if sweep.powers:
            given += 1
            yield sweep
        elif (lost := lost + 1).bit_count() == 1:  # ever more seldom
            _tell(f"skipped a sweep, {lost} so far: it holds {why}")
    if lost and not given:
        raise InputError(f"each of the {lost} sweeps holds {why}")


def _samples(sweep: Sweep, place: dict[str, float]) -> list[dict[str, str | float]]:
    return [
        {
            **({} if channel is None else {"channel": channel}),
            "rss_dbm": round(10 * math.log10(power), 2),
            **place,
            **({"floor_dbm": round(10 * math.log10(floor), 2)} if floor else {}),
        }
        for channel, power in sweep.powers.items()
        for floor in [sweep.floors.get(channel)]
    ]


def _print(levels: Placed, area: str | None, sensor: str) -> None:
    names = {"area": area, "sensor": sensor} if area else {"sensor": sensor}
    rows, columns = csv.writer(sys.stdout, lineterminator="\n"), list[str]()
    for sweep, place in levels:
        time = datetime.fromtimestamp(sweep.time_s, UTC).isoformat().replace("+00:00", "Z")
        if not columns:
            columns = ["rss_dbm", *place, *["floor_dbm"] * bool(sweep.floors)]
            columns += ["channel"] * (None not in sweep.powers)
            rows.writerow(["time", *names, *columns])
        for sample in _samples(sweep, place):
            cells = [*names.values(), *map(sample.get, columns)]
            cells = [as_text_cell(each) if isinstance(each, str) else each for each in cells]
            cells[len(names)] = f"{sample['rss_dbm']:.2f}"
            rows.writerow([time, *cells])
        sys.stdout.flush()


def _publish(levels: Placed, broker: Broker, topic: str) -> None:
    from fusiond.service.broker.sensor_link import SensorLink

    _tell(f"publishing on {topic}")
    with SensorLink(broker, _tell) as link:
        # With no time, a sample counts from its arrival: the tools' times are whole seconds in
        # an unnamed zone, from a node whose clock may never have been set.
        for sweep, place in levels:
            samples = _samples(sweep, place)
            message = samples[0] if None in sweep.powers else samples
            link.publish(topic, json.dumps(message, separators=(",", ":")))
    if not link.published:
        raise Failure("the input ended, and no sample had reached the broker")
