"""Runs the daemon: takes samples from the broker, and publishes an estimate for each window.

It serves a map, /metrics, /healthz and /readyz over HTTP. SIGHUP reloads the site file, and
SIGTERM stops it cleanly.

examples:
  fusiond run site.toml
  fusiond run site.toml --record monday      then: fusiond replay site.toml monday/samples.csv
  fusiond run site.toml --area yard --listen 127.0.0.1:9470
  fusiond run site.toml --shard 1/2 --listen 127.0.0.1:9470
"""

import argparse
import signal
import sys
from pathlib import Path

from fusiond.cli.options import add_areas
from fusiond.cli.serving import add_listen_argument, run_to_end
from fusiond.config.shards import Shard
from fusiond.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.toml")
    add_areas(parser, "run only this area, so that other instances can run the rest")
    parser.add_argument(
        "--record", type=Path, metavar="DIR", help="append the samples used to DIR/samples.csv"
    )
    parser.add_argument(
        "--record-megabytes",
        type=float,
        default=2000.0,
        metavar="MB",
        help="the recording is rotated, and its oldest part deleted, to stay within this size "
        "(default: %(default)g; inf keeps all in one file)",
    )
    parser.add_argument(
        "--shard", metavar="K/N", help="run the areas that fall to instance K of N, counted from 0"
    )
    add_listen_argument(parser, "serve HTTP here, not where the site file says")
    parser.add_argument(
        "--log-level",
        choices=("debug", "info", "warning", "error"),
        default="info",
        help="debug logs every window, info only changes (default: info)",
    )


def run(arguments: argparse.Namespace) -> int:
    if not arguments.record_megabytes > 0:
        raise InputError("--record-megabytes takes a size above 0")
    try:
        shard = None if arguments.shard is None else Shard.parse(arguments.shard)
    except InputError as error:
        raise InputError(f"--shard: {error}") from None
    # Until the daemon takes these over: nothing is running yet, and the file is about to be read.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    from fusiond.service.daemon import Daemon, Options
    from fusiond.service.logs import configure_logging

    configure_logging(arguments.log_level)
    options = Options(
        arguments.site,
        tuple(arguments.area),
        arguments.listen,
        arguments.record,
        record_megabytes=arguments.record_megabytes,
        shard=shard,
    )
    run_to_end(Daemon(options).run())
    return 0
