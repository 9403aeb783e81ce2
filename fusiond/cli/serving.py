"""What the commands that run a daemon share."""

import argparse
import asyncio
import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Coroutine

from fusiond.config.endpoints import parse_listen
from fusiond.errors import InputError

_M_ARENA_MAX = -8  # of glibc's malloc.h


def add_listen_argument(parser: argparse.ArgumentParser, help_text: str) -> None:
    def address(text: str) -> tuple[str, int]:
        try:
            return parse_listen(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    parser.add_argument("--listen", type=address, metavar="HOST:PORT", help=help_text)


def run_to_end(work: Coroutine[None, None, None]) -> None:
    """Runs it, and does not then wait for a thread that is still compiling or stuck."""
    _share_one_heap()
    asyncio.run(work)
    others = [t for t in threading.enumerate() if t is not threading.main_thread() and not t.daemon]
    for thread in others:
        thread.join(0.2)
    sys.stdout.flush()
    os._exit(0)


def _share_one_heap() -> None:
    """glibc gives each thread a heap, which stays as large as the most that it ever held."""
    with contextlib.suppress(AttributeError, OSError):  # another C library
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
