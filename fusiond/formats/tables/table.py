"""Finds a CSV file's header and delimiter, and gives its rows by column."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

from fusiond.errors import InputError
from fusiond.formats.tables.columns import fields_of
from fusiond.formats.tables.lines import Complain, Progress, read_lines
from fusiond.text import as_windows_1252, quoted

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_MOST_LINES_IN_A_ROW = 20
# A field whose cell is completed by that of another column.
_COMPANIONS = {"time": "date", "lat": "n_s", "lon": "e_w"}
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def as_text_cell(name: str) -> str:
    """A name such that no spreadsheet runs it. `from_text_cell` undoes this."""
    return "'" + name if name.startswith(_FORMULA_STARTS) else name


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell


class Table:
    def __init__(
        self, path: Path, required: Sequence[str], chosen: Mapping[str, str] | None = None
    ) -> None:
        """`chosen` has the header of each field that the user has named."""
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file, which can be read twice")
        self.path, self._chosen, self._first_cell = path, chosen or {}, ""
        self._header_line, self.delimiter, self.columns = self._find_header(
            [*dict.fromkeys([*required, *self._chosen])]
        )

    def _find_header(self, required: Sequence[str]) -> tuple[int, str, list[str]]:
        problems: list[str] = []
        nearest: tuple[int, int, list[str]] = (0, 1, [])
        lines = read_lines(self.path, lambda n, problem: problems.append(f"line {n}: {problem}"))
        for number, line in islice(lines, _MOST_TITLE_LINES):
            for delimiter in _DELIMITERS:
                columns = fields_of(cells := _cells(line, delimiter), self._chosen)
                found = sum(name in columns for name in required)
                if found == len(required):
                    self._first_cell = cells[0].lstrip("\ufeff ")[:2]
                    return number, delimiter, columns
                if found > nearest[0]:
                    nearest = found, number, columns
        if problems:
            raise InputError(f"{self.path}, {problems[0]}")
        _, number, columns = nearest
        missing = ", ".join(
            self._chosen.get(name, name) for name in required if name not in columns
        )
        has = f"; it has {quoted(', '.join(columns))}" if columns else ""
        if columns and "sensor" in required:
            has += ". Say which holds what, with --column FIELD=HEADER"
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
        companions = [
            (index, self.columns.index(_COMPANIONS[name]))
            for index, name in enumerate(names)
            if _COMPANIONS.get(name) in self.columns
        ]
        for number, cells in self._records(read_lines(self.path, complain, progress)):
            if number <= self._header_line or not "".join(cells).strip(" \t\xa0\0\x1a"):
                continue
            if cells[0].startswith("#") and len(cells) != width:
                continue
            if cells[0].lstrip("\ufeff ")[:2] == self._first_cell and self._is_header(cells):
                continue  # files joined with cat
            if len(cells) > width and "".join(cells[width:]).strip():
                hint = "; is there a decimal comma?" if self.delimiter == "," else ""
                complain(number, f"{len(cells)} cells, but the header has {width}{hint}")
                continue
            cells += [""] * (width + 1 - len(cells))
            row = [cells[place].strip() for place in places]
            for index, place in companions:
                row[index] = _completed(names[index], row[index], cells[place].strip())
            yield number, row

    def _is_header(self, cells: list[str]) -> bool:
        return fields_of(cells, self._chosen) == self.columns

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


def _completed(field: str, cell: str, companion: str) -> str:
    if field != "time":
        return cell.removeprefix("-") + companion if companion and cell else cell
    if re.fullmatch(
        r"\d{6}(\d\d)? \d{5,6}(\.\d+)?", f"{companion} {cell}"
    ):  # as NMEA loggers write
        whole, point, fraction = cell.partition(".")
        return f"{'20' * (len(companion) == 6)}{companion}T{whole:0>6}{point}{fraction}"
    return f"{companion} {cell}".strip() if re.match(r"\d\d?:", cell) else cell
