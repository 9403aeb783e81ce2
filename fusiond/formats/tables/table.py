"""Finds a CSV file's header and delimiter, and gives its rows by column."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from fusiond.errors import InputError
from fusiond.formats.tables.lines import Complain, Progress, read_lines
from fusiond.text import as_windows_1252, quoted

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_MOST_LINES_IN_A_ROW = 20
_SPELLINGS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "x_m": "x", "y_m": "y"}
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def as_text_cell(name: str) -> str:
    """A name such that no spreadsheet runs it. `from_text_cell` undoes this."""
    return "'" + name if name.startswith(_FORMULA_STARTS) else name


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell


class Table:
    def __init__(self, path: Path, required: Sequence[str]) -> None:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file, which can be read twice")
        self.path = path
        self._header_line, self.delimiter, self.columns = self._find_header(required)

    def _find_header(self, required: Sequence[str]) -> tuple[int, str, list[str]]:
        problems: list[str] = []
        nearest: tuple[int, int, list[str]] = (0, 1, [])
        lines = read_lines(self.path, lambda n, problem: problems.append(f"line {n}: {problem}"))
        for number, line in islice(lines, _MOST_TITLE_LINES):
            for delimiter in _DELIMITERS:
                columns = [_column(cell) for cell in _cells(line, delimiter)]
                found = sum(name in columns for name in required)
                if found == len(required):
                    return number, delimiter, columns
                if found > nearest[0]:
                    nearest = found, number, columns
        if problems:
            raise InputError(f"{self.path}, {problems[0]}")
        _, number, columns = nearest
        missing = ", ".join(name for name in required if name not in columns)
        has = f"; it has {quoted(', '.join(columns))}" if columns else ""
        raise InputError(f"{self.path}, line {number}: the header has no column {missing}{has}")

    def require_both(self, first: str, second: str) -> None:
        if (first in self.columns) != (second in self.columns):
            raise self._header_error(f"the columns {first} and {second} go together")

    def _header_error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self._header_line}: {problem}")

    def rows(
        self, names: Sequence[str], complain: Complain, progress: Progress | None = None
    ) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and its cells under these names; "" where it has none."""
        for name in names:
            if self.columns.count(name) > 1:
                raise self._header_error(f"two columns are named {name}")
        width = len(self.columns)
        places = [self.columns.index(name) if name in self.columns else width for name in names]
        for number, cells in self._records(read_lines(self.path, complain, progress)):
            if number <= self._header_line or not "".join(cells).strip(" \t\xa0\0\x1a"):
                continue
            if cells[0].startswith("#") and len(cells) != width:
                continue
            if _column_starts_alike(cells[0], self.columns[0]) and self._is_header(cells):
                continue  # files joined with cat
            if len(cells) > width and "".join(cells[width:]).strip():
                hint = "; is there a decimal comma?" if self.delimiter == "," else ""
                complain(number, f"{len(cells)} cells, but the header has {width}{hint}")
                continue
            cells += [""] * (width + 1 - len(cells))
            yield number, [cells[place].strip() for place in places]

    def _is_header(self, cells: list[str]) -> bool:
        return [_column(cell) for cell in cells] == self.columns

    def _records(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
        """A quoted cell may span lines, but a stray quote costs only its own."""
        ahead: deque[tuple[int, str]] = deque()
        while entry := ahead.popleft() if ahead else next(lines, None):
            number, line = entry
            if line.count('"') % 2:
                ahead.extend(islice(lines, _MOST_LINES_IN_A_ROW - len(ahead)))
                end = next((i for i, (_, more) in enumerate(ahead, 1) if more.count('"') % 2), 0)
                joined = line + "".join(more for _, more in islice(ahead, end))
                if end and len(_cells(joined, self.delimiter, strict=True)) == len(self.columns):
                    line = joined
                    ahead = deque(islice(ahead, end, None))
            if not line.isascii() and (repaired := as_windows_1252(line)) != line:
                line = repaired
                self.not_utf8(number)
            yield number, _cells(line, self.delimiter)

    def not_utf8(self, line: int) -> None:
        """Called for each line that had to be read as Windows-1252."""


def _cells(line: str, delimiter: str, strict: bool = False) -> list[str]:
    line = line.rstrip("\n")
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=strict))
    except csv.Error:
        return [line]


def _column(cell: str) -> str:
    """`RSS (dBm)` is rss_dbm."""
    name = re.sub(r"[\W_]+", "_", cell.lower()).strip("_")
    return _SPELLINGS.get(name, name)


def _column_starts_alike(cell: str, column: str) -> bool:
    """A quick test that spares nearly every row the full comparison with the header."""
    return cell.lstrip("\ufeff ")[:2].lower() == column[:2]
