"""The power in one band, from a sweep tool's rows. Bins and sweeps are added in linear power."""

import math
import statistics
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fusiond import limits
from fusiond.errors import InputError
from fusiond.formats.sweep_rows import Row

_WHOLE = 0.999  # of the band: the tools round their edges
_SWEEPS_OF_PATIENCE = 3  # the first may have been joined halfway, and the next be garbled


class Level(NamedTuple):
    time_s: float  # by the tool's clock
    level_db: float


class _Bins(NamedTuple):
    start_hz: float
    bin_hz: float
    powers: list[float | None]


class BandMeter:
    """Gives a sweep's level as soon as its rows cover the band, without waiting for the next."""

    def __init__(self, low_hz: float, high_hz: float) -> None:
        self._low_hz, self._high_hz = low_hz, high_hz
        self._swept_hz = (math.inf, -math.inf)
        self._ever_covered = False
        self._sweeps = 0
        self._begin_sweep()

    def _begin_sweep(self) -> None:
        self._sweeps += 1
        self._tunings_hz: set[float] = set()
        self._lowest_hz = -math.inf
        self._rows: list[_Bins] | None = []  # None: this sweep has given its level
        self._gathered_hz = 0.0

    def add(self, row: Row) -> Level | None:
        """Raises ValueError for a garbled row, and InputError if no sweep covers the band."""
        # hackrf_sweep's rows do not ascend, so a step down alone is no new sweep.
        again = row.low_hz in self._tunings_hz or row.low_hz < self._lowest_hz
        if again or len(self._tunings_hz) >= limits.ARRAY_LENGTH:
            if self._sweeps >= _SWEEPS_OF_PATIENCE:
                self.check_covered()
            self._begin_sweep()
        if not self._tunings_hz:
            self._lowest_hz = row.low_hz
        self._tunings_hz.add(row.low_hz)
        self._swept_hz = min(self._swept_hz[0], row.low_hz), max(self._swept_hz[1], row.high_hz)
        apart_hz = max(self._low_hz - row.high_hz, row.low_hz - self._high_hz)
        if self._rows is None or apart_hz >= row.bin_hz:
            return None
        powers = row.powers()
        span_hz = len(powers) * row.bin_hz
        self._rows.append(_Bins((row.low_hz + row.high_hz - span_hz) / 2, row.bin_hz, powers))
        self._gathered_hz += span_hz
        needed_hz = _WHOLE * (self._high_hz - self._low_hz)
        pieces = list(self._pieces(self._rows)) if self._gathered_hz >= needed_hz else []
        if sum(high - low for _, low, high in pieces) < needed_hz:
            return None
        self._rows, self._ever_covered = None, True
        power = _total_power([share for piece in pieces for share in _shares(*piece)])
        return None if power is None else Level(row.time_s, 10 * math.log10(power))

    def check_covered(self) -> None:
        if not self._ever_covered:
            band, swept = _span(self._low_hz, self._high_hz), _span(*self._swept_hz)
            raise InputError(f"no sweep covers all of the band, {band}; the rows span {swept}")

    def _pieces(self, rows: Iterable[_Bins]) -> Iterator[tuple[_Bins, float, float]]:
        """Each row's own part of the band: where two overlap, the lower one has it."""
        reached_hz = self._low_hz
        for bins in sorted(rows, key=lambda bins: bins.start_hz):
            low_hz = max(reached_hz, bins.start_hz)
            high_hz = min(self._high_hz, bins.start_hz + len(bins.powers) * bins.bin_hz)
            if low_hz < high_hz:
                yield bins, low_hz, high_hz
                reached_hz = high_hz


def _shares(bins: _Bins, low_hz: float, high_hz: float) -> Iterator[tuple[float, float | None]]:
    """For each bin between these edges, how much of it is, and its power."""
    first, last = ((edge_hz - bins.start_hz) / bins.bin_hz for edge_hz in (low_hz, high_hz))
    for index in range(math.floor(first), min(math.ceil(last), len(bins.powers))):
        yield min(last, index + 1) - max(first, index), bins.powers[index]


def _total_power(shares: list[tuple[float, float | None]]) -> float | None:
    known = [power for _, power in shares if power is not None]
    if not known:
        return None
    # A missing bin is not a silent one. The median is the noise, whatever signal is beside it.
    typical = statistics.median(known) if len(known) < len(shares) else 0.0
    return sum(share * (typical if power is None else power) for share, power in shares) or None


def _span(low_hz: float, high_hz: float) -> str:
    return f"{low_hz / 1e6:.9g} to {high_hz / 1e6:.9g} MHz"


def averaged(levels: Iterable[Level], interval_s: float) -> Iterator[Level]:
    """At most one level an interval: the mean power of the sweeps since the last one."""
    last_s = -math.inf
    total, count = 0.0, 0
    for time_s, level_db in levels:
        total, count = total + 10 ** (level_db / 10), count + 1
        # Whichever way the clock steps. The count ends the wait on one that stands still.
        if abs(time_s - last_s) >= interval_s or count >= limits.ARRAY_LENGTH:
            yield Level(time_s, 10 * math.log10(total / count))
            last_s, total, count = time_s, 0.0, 0
    if count:
        yield Level(time_s, 10 * math.log10(total / count))
