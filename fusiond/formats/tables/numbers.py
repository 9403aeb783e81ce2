"""Numbers as they are spelled around the world."""

import re
from collections.abc import Iterable

from fusiond.formats.sources.decoder import Refused
from fusiond.pipeline.samples import Reason
from fusiond.text import quoted

_TYPOGRAPHY = str.maketrans("\u2212\u2013", "--", " \xa0\u202f\u2009'\u2019")
_UNIT = re.compile(r"(dbm|db|m|°)$", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand or just over one
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([.,])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that these cells show beyond doubt; None if they leave it open."""
    marks = set()
    for cell in cells:
        if not _EITHER_WAY.fullmatch(cell) and (found := re.search(r"([.,])\d+$", cell)):
            marks.add(found[1] if cell.count(found[1]) == 1 else ",."[found[1] == ","])
    if not marks:
        return "." if delimiter == "," else None
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, column: str, reason: Reason) -> float | None:
    """For levels, degrees and Unix times, where `71,234` can only be a decimal."""
    if not cell:
        return None
    try:
        if "_" not in cell:
            return float(cell)
    except ValueError:
        text = _UNIT.sub("", cell.translate(_TYPOGRAPHY))
        if not _EITHER_WAY.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
            text = text if re.match(r"[-+]?0", text) else text.replace(grouped[1], "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            pass
    raise Refused(reason, f"{column} {quoted(cell)} is not a number")


def parse_metres(cell: str, column: str, mark: str | None) -> float | None:
    """For coordinates, where `1,234` depends on the file's decimal mark."""
    if _EITHER_WAY.fullmatch(cell) and (mark or ".") not in cell:
        if mark is None or (mark == "." and "," in cell):
            decimal, whole = cell.replace(",", "."), cell.replace(",", "")
            detail = f"{column} {quoted(cell)} is ambiguous; write {decimal} or {whole}"
            raise Refused(Reason.BAD_POSITION, detail)
        cell = cell.replace(".", "")
    return parse_number(cell, column, Reason.BAD_POSITION)
