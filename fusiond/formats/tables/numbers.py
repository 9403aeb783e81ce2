"""Numbers as they are spelled around the world."""

import re
import unicodedata
from collections.abc import Iterable

from fusiond.formats.sources.decoder import Refused
from fusiond.text import quoted
from fusiond.windows.samples import Reason

_TYPOGRAPHY = str.maketrans("\u2212\u2013", "--", " \xa0\u202f\u2009'\u2019")
_UNIT = re.compile(r"(dbm|db|m|°)$", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand or just over one
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([.,])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that these cells show beyond doubt; None if they leave it open."""
    marks, commas = set(), False
    for cell in cells:
        commas |= "," in cell
        found = re.fullmatch(r"[^:]*([.,])\d+", cell)
        if found and not _EITHER_WAY.fullmatch(cell):
            marks.add(found[1] if cell.count(found[1]) == 1 else ",."[found[1] == ","])
    if not marks and commas and delimiter == ";":
        return ","  # it is why such files have semicolons
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, column: str, reason: Reason) -> float | None:
    """For levels, degrees and Unix times, where `71,234` can only be a decimal."""
    if not cell:
        return None
    try:
        if "_" not in cell:
            return float(cell)
    except ValueError:
        text = _UNIT.sub("", unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY))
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
        whole = re.sub("[.,]", "", cell)
        if mark is None:
            detail = (
                f"{column} {quoted(cell)} is ambiguous; write {cell.replace(',', '.')} or {whole}"
            )
            raise Refused(Reason.BAD_POSITION, detail)
        cell = whole
    return parse_number(cell, column, Reason.BAD_POSITION)


def parse_degrees(cell: str, column: str) -> float | None:
    """With a sign, or with N, S, E or W at either end."""
    letters = "NS" if column == "lat" else "EW"
    degrees = parse_number(cell.strip(letters).strip(), column, Reason.BAD_POSITION)
    return -abs(degrees) if degrees and letters[1] in (cell[0], cell[-1]) else degrees
