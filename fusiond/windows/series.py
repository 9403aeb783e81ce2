"""One link's samples in one window."""

from array import array
from collections.abc import Sequence
from operator import lt

Moment = tuple[int, float]  # time in µs and level: the same pair twice is a duplicate


class Series:
    """Samples mostly come in order of time, and then none needs looking up, or an object."""

    __slots__ = ("_seen", "_values")

    def __init__(self) -> None:
        self._values = array("d")  # each one's time and then its level
        self._seen: set[tuple[float, float]] | None = None  # once one has come out of order

    def __len__(self) -> int:
        return len(self._values) // 2

    def add(self, time_us: int, rss_dbm: float) -> bool:
        """False for a duplicate."""
        values = self._values
        if self._seen is not None or (values and time_us <= values[-2]):
            if self._seen is None:
                self._seen = set(zip(values[::2], values[1::2], strict=True))
            if (time_us, rss_dbm) in self._seen:
                return False
            self._seen.add((time_us, rss_dbm))
        values.append(time_us)
        values.append(rss_dbm)
        return True

    def extend(self, times_us: Sequence[int], levels_dbm: Sequence[float]) -> bool:
        """Takes all of these if each is later than all before it, and otherwise none."""
        values = self._values
        if self._seen is not None or (values and times_us[0] <= values[-2]):
            return False
        if not all(map(lt, times_us, times_us[1:])):
            return False
        run: list[float] = [*times_us, *levels_dbm]
        run[::2], run[1::2] = times_us, levels_dbm
        values.fromlist(run)
        return True

    def moments(self) -> list[Moment]:
        """In order of time."""
        return sorted(zip(map(int, self._values[::2]), self._values[1::2], strict=True))

    def levels_dbm(self) -> Sequence[float]:
        """In order of time."""
        return self._values[1::2] if self._seen is None else [x for _, x in self.moments()]
