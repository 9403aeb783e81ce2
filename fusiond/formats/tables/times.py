"""Times as people and spreadsheets spell them."""

import re
import warnings
from datetime import UTC, datetime

from dateutil import parser

from fusiond.formats.sources.decoder import Refused, checked_time_s
from fusiond.formats.tables.numbers import parse_number
from fusiond.text import quoted
from fusiond.windows.samples import Reason

_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(?:\d{4}|\d{2})\b")
_CLOCK = re.compile(r"(?<![\d:+])\d{1,2}:\d\d(:\d\d)?|T\d{6}")
_ROUNDED = re.compile(r"\d[.,]?\d{0,7}E\+?\d+", re.IGNORECASE)  # 1.58125E+09


class UnknownDateOrder(Exception):
    """01/02/2026, and nothing yet to tell the day from the month."""


def day_comes_first(cell: str) -> bool | None:
    """What this cell shows about the order of day and month, if anything."""
    found = _NUMERIC_DATE.match(cell)
    if found is None:
        return None
    if int(found[1]) > 12 or found[2] == ".":
        return True
    return False if int(found[3]) > 12 else None


def lacks_seconds(cell: str) -> bool:
    found = _CLOCK.search(cell)
    return found is not None and ":" in found[0] and found[1] is None


def parse_time_s(cell: str, day_first: bool | None) -> float:
    """Unix seconds. A time that names no zone is UTC."""
    if not _CLOCK.search(cell):
        return _unix_time_s(cell)
    try:
        return checked_time_s(cell)
    except Refused:
        pass
    found = _NUMERIC_DATE.match(cell)
    if found and day_first is None and int(found[1]) != int(found[3]):
        raise UnknownDateOrder
    # dateutil reads GMT+1 the POSIX way, as one hour behind.
    text = re.sub(r"(?:GMT|UTC)(?=[-+]\d)", " ", re.sub(r"\s", " ", cell))
    try:
        with warnings.catch_warnings(action="error"):  # an unknown zone is only a warning
            # Two defaults, since whatever the cell leaves out is taken from the default.
            moment, other = (
                parser.parse(text, default=default, dayfirst=bool(found and day_first))
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
            )
        if moment == other:
            return checked_time_s(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except (ValueError, ArithmeticError, Warning):
        pass
    raise _unreadable(cell)


def _unix_time_s(cell: str) -> float:
    if _ROUNDED.fullmatch(cell):
        detail = f"time {quoted(cell)} has lost its digits in a spreadsheet; save it in full"
        raise Refused(Reason.BAD_TIME, detail)
    try:
        return checked_time_s(parse_number(cell, "time", Reason.BAD_TIME))
    except Refused:
        raise _unreadable(cell) from None


def _unreadable(cell: str) -> Refused:
    detail = f"time {quoted(cell)} is unreadable; write 2026-01-05T10:00:00Z or Unix seconds"
    return Refused(Reason.BAD_TIME, detail)
