"""The history of a replay."""

from collections.abc import Iterator, Mapping

from fusiond.config.site import Area
from fusiond.formats.history.entries import Entry, to_entry
from fusiond.formats.history.store import EVER_MS, Store
from fusiond.tracking.logbook import ENDED, Event, Logbook
from fusiond.tracking.report import Report


class TransmissionCollector:
    def __init__(self, areas: Mapping[str, Area]) -> None:
        self._logbooks = {name: Logbook(area) for name, area in areas.items()}
        self._store = Store(None)

    def add(self, name: str, report: Report) -> None:
        self._keep(self._logbooks[name], self._logbooks[name].take(report))

    def _keep(self, logbook: Logbook, events: list[Event]) -> None:
        if ended := [each.transmission for each in events if each.kind == ENDED]:
            self._store.write([to_entry(logbook.area, each) for each in ended])

    def entries(self) -> Iterator[Entry]:
        for logbook in self._logbooks.values():
            self._keep(logbook, logbook.close())
        return self._store.entries(self._logbooks, -EVER_MS, EVER_MS)
