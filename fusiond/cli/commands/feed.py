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
import math
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from fusiond.config.endpoints import parse_broker_url
from fusiond.config.site import Broker
from fusiond.errors import Failure, InputError
from fusiond.formats.sweeps.bands import parse_band, parse_frequency_hz
from fusiond.formats.sweeps.meter import Sweep, SweepMeter, averaged
from fusiond.formats.sweeps.reading import read_sweeps
from fusiond.formats.sweeps.samples import Placed, to_payload, write_rows
from fusiond.service.gpsd import Gpsd
from fusiond.text import is_name, quoted

_GPSD_PORT = 2947

Value = TypeVar("Value")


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
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), open(sys.stdin.fileno(), "rb", closefd=False) as raw:
        levels = averaged(read_sweeps(raw, meter, _tell), arguments.interval)
        placed = _placed(levels, arguments.gpsd)
        if broker is None:
            write_rows(placed, arguments.area, sensor, sys.stdout)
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


def _publish(levels: Placed, broker: Broker, topic: str) -> None:
    from fusiond.service.broker.sensor_link import SensorLink

    _tell(f"publishing on {topic}")
    with SensorLink(broker, _tell) as link:
        for sweep, place in levels:
            link.publish(topic, to_payload(sweep, place))
    if not link.published:
        raise Failure("the input ended, and no sample had reached the broker")
