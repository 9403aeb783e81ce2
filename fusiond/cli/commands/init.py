"""Writes a commented site file that runs as it is. Put your own sensors in it."""

import argparse
from importlib.resources import files
from pathlib import Path

from fusiond.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "site",
        type=Path,
        nargs="?",
        default=Path("site.toml"),
        metavar="SITE.toml",
        help="where to write it, or - for standard output (default: site.toml)",
    )


def run(arguments: argparse.Namespace) -> int:
    text = files("fusiond.config").joinpath("template.toml").read_text(encoding="utf-8")
    path: Path = arguments.site
    if str(path) == "-":
        print(text, end="")
        return 0
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; move it, or name another file") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no folder {path.parent}") from None
    print(f"Wrote {path}. Put your sensors in it, then: fusiond run {path}")
    return 0
