"""`fusiond COMMAND`: picks the command, and turns a user's mistake into one line."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from fusiond.errors import Failure, InputError
from fusiond.version import __version__

# Each is a module of `commands` with `add_arguments(parser)` and `run(arguments) -> int`, and
# its docstring is its help. Only the chosen one is imported, and it loads heavy code inside `run`.
COMMANDS = {
    "demo": "run a broker, a simulated fleet, the daemon and the map",
    "run": "run the daemon",
    "replay": "put a file of samples through the same pipeline",
    "export": "write the history of transmissions as CSV, GeoJSON or KML",
    "calibrate": "learn a site from transmitters at known places",
    "init": "write a commented site file",
    "check": "validate a site file",
    "plan": "predict a layout's accuracy, and where to add sensors",
    "feed": "turn a sweep tool's output into samples",
}


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="fusiond",
        description="Counts and locates radio transmitters from received signal strength.",
        epilog="Start with `fusiond demo`. Exit status: 0 done, 1 failed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"fusiond {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if words and words[0] == name:
            module = import_module(f"fusiond.cli.commands.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
    return parser.parse_args(words or ["--help"])


def main(words: Sequence[str] | None = None) -> int:
    # The matrices are small: a second BLAS thread on a busy box makes them fifty times slower.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # in an ASCII locale, a name must not crash it
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = _parse(sys.argv[1:] if words is None else words)
    try:
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"fusiond: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (Failure, OSError) as error:
        print(f"fusiond: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return status
