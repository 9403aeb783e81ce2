"""Runs a broker, a simulated fleet, the daemon and the map, and prints estimates beside the truth.

In the simulated harbour one transmitter stands still, one drives about, and one switches on and
off. The daemon is told the sensors' places and a range of powers, and nothing about the channel.
"""

import argparse

from fusiond.cli.serving import add_listen_argument, run_to_end


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def positive(text: str) -> int:
        if not text.isdecimal() or int(text) < 1:
            raise argparse.ArgumentTypeError(f"expected a whole number from 1, not {text!r}")
        return int(text)

    parser.add_argument(
        "--windows", type=positive, metavar="N", help="stop after N windows (default: at Ctrl-C)"
    )
    add_listen_argument(parser, "serve the map here (default: 127.0.0.1:9469, or a free port)")
    parser.add_argument("--no-browser", action="store_true", help="do not open the map")


def run(arguments: argparse.Namespace) -> int:
    from fusiond.cli.printing.estimates import EstimateTable
    from fusiond.service.demo import Demonstration
    from fusiond.service.logs import configure_logging

    configure_logging("error")
    table = EstimateTable(["demo"], with_truth=True)
    browse = not arguments.no_browser
    run_to_end(Demonstration(arguments.windows, arguments.listen, browse, table.rows).run())
    return 0
