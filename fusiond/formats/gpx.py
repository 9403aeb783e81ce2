"""The fixes of a GPX file. Elevations are left out: a phone's are worse than a guess."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from fusiond.errors import InputError
from fusiond.formats.tables.lines import Complain, read_chunks
from fusiond.text import as_windows_1252

_POINTS = ("trkpt", "rtept", "wpt")  # a later kind is used only if there is none of an earlier
_TIME_CHARS = 100


class Point(NamedTuple):
    line: int
    lat: str
    lon: str
    time: str


def is_xml(path: Path) -> bool:
    return "".join(islice(read_chunks(path, lambda *_: None), 1)).lstrip().startswith("<")


def read_points(path: Path, complain: Complain) -> list[Point]:
    """A file that breaks off, as when the logger's battery ran out, gives what came before."""
    reader = _Reader(path)
    try:
        for chunk in _without_lead(read_chunks(path, complain)):
            reader.parser.Parse(as_windows_1252(chunk))
        reader.parser.Parse("", True)
    except expat.ExpatError as error:
        problem = f"the XML is cut or damaged from here on: {expat.ErrorString(error.code)}"
        if not any(reader.points.values()):
            raise InputError(f"{path}, line {error.lineno}: {problem}") from None
        complain(error.lineno, problem)
    timed = (each for each in reader.points.values() if any(point.time for point in each))
    if not (points := next(timed, None)):
        lack = "its points have no times" if any(reader.points.values()) else "it has no GPX points"
        raise InputError(f"{path}: {lack}; export the recorded track as GPX")
    return points


def _without_lead(chunks: Iterator[str]) -> Iterator[str]:
    yield next(chunks, "").lstrip()
    yield from chunks


class _Reader:
    def __init__(self, path: Path) -> None:
        self.points: dict[str, list[Point]] = {kind: [] for kind in _POINTS}
        self._path, self._tags, self._point = path, list[str](), Point(0, "", "", "")
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler, self.parser.EntityDeclHandler = self._text, self._refuse

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(f"{self._path}: it declares XML entities, which GPX has no use for")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tags.append(tag.rpartition(":")[2].lower())
        if self._tags[-1] in _POINTS:
            lat, lon = (attributes.get(key, "").strip() for key in ("lat", "lon"))
            self._point = Point(self.parser.CurrentLineNumber, lat, lon, "")

    def _text(self, text: str) -> None:
        if self._tags[-1] == "time" and len(self._tags) > 1 and self._tags[-2] in _POINTS:
            self._point = self._point._replace(
                time=(self._point.time + text).lstrip()[:_TIME_CHARS]
            )

    def _end(self, _tag: str) -> None:
        if (kind := self._tags.pop()) in _POINTS:
            self.points[kind].append(self._point._replace(time=self._point.time.strip()))
