"""Simulates a fleet of sensors, and publishes what they read or writes it to files.

examples:
  sensor-sim demo --csv run                    run/site.toml, samples.csv and truth.csv
  sensor-sim demo --mqtt mqtt://127.0.0.1 --site site.toml
                                               then, beside it: fusiond run site.toml
  sensor-sim demo --show > mine.toml           a scenario of your own to edit

A password comes from --password-file, else from $SENSOR_SIM_PASSWORD.
Exit status: 0 done, 1 failed, 2 a mistake in the call or the scenario.
"""

import argparse
import math
import os
import signal
import sys
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from sensor_sim import csv_files, mqtt
from sensor_sim.fleet import Fleet
from sensor_sim.scenario_file import BUILT_IN, scenario_text
from sensor_sim.table import ScenarioError

FILES_START_S = 1_767_225_600.0  # 2026-01-01T00:00:00Z, so that a seed decides every byte
FILES_DURATION_S = 120.0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sensor-sim", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help=f"a TOML file, or one of {', '.join(BUILT_IN)}")
    add("--mqtt", metavar="URL", help="publish to mqtt://[USER@]HOST[:PORT], or mqtts://...")
    add("--csv", metavar="DIR", type=Path, help="write site.toml, samples.csv and truth.csv")
    add("--site", metavar="FILE", type=Path, help="write the matching site file first")
    add("--show", action="store_true", help="print the scenario's file, and stop")
    add("--seed", metavar="S", type=int, default=0, help="decides the layout and the noise")
    add(
        "--duration",
        metavar="SECONDS",
        type=float,
        help="of the scenario's time; default: its duration_s, else for ever with --mqtt "
        f"and {FILES_DURATION_S:g} without",
    )
    add = parser.add_argument_group("with --mqtt").add_argument
    add(
        "--speed",
        metavar="N",
        type=float,
        default=1.0,
        help="run N times as fast; the site file's window_s shrinks to match",
    )
    add("--batch", action="store_true", help="one array a sensor and window")
    add("--password-file", metavar="FILE", type=Path, help="holds the password of the URL's user")
    add("--ca-file", metavar="FILE", type=Path, help="the authority to trust, for mqtts://")
    return parser


def main(words: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(words)
    if not (arguments.mqtt or arguments.csv or arguments.site or arguments.show):
        parser.error("say where the samples go: --mqtt URL or --csv DIR")
    if arguments.duration is not None and not 0 <= arguments.duration < math.inf:
        parser.error("--duration must be a number of seconds, 0 or more")
    on_sigterm = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _run(arguments)
    except (ScenarioError, OSError) as error:
        print(f"sensor-sim: {error}", file=sys.stderr)
        return 2 if isinstance(error, ScenarioError) else 1
    except KeyboardInterrupt:
        # That is how a live run ends, whereas files have been cut short.
        return 0 if arguments.mqtt else 130
    finally:
        signal.signal(signal.SIGTERM, on_sigterm)
    return 0


def _run(arguments: argparse.Namespace) -> None:
    if arguments.show:
        print(scenario_text(arguments.scenario), end="")
        return
    fleet = _fleet(arguments, FILES_START_S)
    site = fleet.site_text(**_broker_keys(arguments))
    if arguments.site:
        arguments.site.write_text(site, encoding="utf-8")
    if arguments.csv:
        arguments.csv.mkdir(parents=True, exist_ok=True)
        (arguments.csv / "site.toml").write_text(site, encoding="utf-8")
    if arguments.mqtt:
        if arguments.duration != 0:
            _publish(arguments)
    elif arguments.csv:
        durations_s = (arguments.duration, fleet.duration_s, FILES_DURATION_S)
        duration_s = next(each for each in durations_s if each is not None)
        steps = csv_files.logged(fleet.steps(duration_s), fleet.areas, arguments.csv)
        total = math.ceil(duration_s / arguments.speed / fleet.window_s)
        deque(tqdm(steps, total=total, unit=" windows", delay=1, disable=None), maxlen=0)


def _fleet(arguments: argparse.Namespace, start_s: float | None) -> Fleet:
    return Fleet(arguments.scenario, seed=arguments.seed, start_s=start_s, speed=arguments.speed)


def _broker_keys(arguments: argparse.Namespace) -> dict[str, str]:
    """The site file's [mqtt] table, with which fusiond gets in as the fleet does."""
    if not arguments.mqtt:
        return {}
    host, port, tls, user = mqtt.parse_url(arguments.mqtt)
    if arguments.ca_file and not tls:
        raise ScenarioError("--ca-file needs a URL that starts with mqtts://")
    if arguments.password_file and not user:
        raise ScenarioError("--password-file needs a user in the URL, as in mqtt://USER@HOST")
    keys = {
        "url": f"mqtt{'s' * tls}://{f'[{host}]' if ':' in host else host}:{port}",
        "username": user,
        "password_file": arguments.password_file and arguments.password_file.absolute(),
        "ca_file": arguments.ca_file and arguments.ca_file.absolute(),
    }
    return {key: str(value) for key, value in keys.items() if value}


def _password(file: Path | None) -> str | None:
    if file is None:
        return os.environ.get("SENSOR_SIM_PASSWORD")
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        raise ScenarioError(f"cannot read the password from {file}: {error}") from None


def _publish(arguments: argparse.Namespace) -> None:
    password = _password(arguments.password_file)
    with mqtt.connected(arguments.mqtt, password, arguments.ca_file) as client:
        fleet = _fleet(arguments, start_s=None)  # only now, so that no window is over already
        steps = fleet.steps(arguments.duration)
        if arguments.csv:
            steps = csv_files.logged(steps, fleet.areas, arguments.csv)
        print(f"sensor-sim: publishing to {arguments.mqtt}", file=sys.stderr)
        mqtt.publish(client, steps, batched=arguments.batch)
