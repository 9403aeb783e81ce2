"""The power in each band, from a sweep tool's rows. Bins and sweeps are added in linear power."""

import math
import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from fusiond import limits
from fusiond.errors import InputError
from fusiond.formats.sweeps.bands import Band, channels_of, on_raster
from fusiond.formats.sweeps.floors import BinFloors, reach_hz
from fusiond.formats.sweeps.rows import Row

_WHOLE = 0.999  # of a band: the tools round their edges
_SWEEPS_OF_PATIENCE = 3  # the first may have been joined halfway, and the next be garbled
_FLOORS_EVERY_S = 0.2  # hackrf_sweep gives hundreds of sweeps a second


class Sweep(NamedTuple):
    """Linear powers, by channel. With none, the bins of all bands held no number."""

    time_s: float  # by the tool's clock
    powers: dict[str | None, float]
    floors: dict[str | None, float]


class _Bins(NamedTuple):
    start_hz: float
    bin_hz: float
    powers: list[float | None]

    @property
    def end_hz(self) -> float:
        return self.start_hz + len(self.powers) * self.bin_hz


class SweepMeter:
    """Gives a sweep as soon as its rows cover all bands, without waiting for the next."""

    def __init__(self, bands: Sequence[Band], width_hz: float | None = None) -> None:
        """With no bands, all that is swept is cut into channels."""
        self._width_hz, self._bands = width_hz, list(bands)
        self._channels = channels_of(bands, width_hz) if bands else []
        self._swept = Band(math.inf, -math.inf)
        self._never_covered = set(self._channels)
        self._latest: dict[float, _Bins] = {}  # by tuning, of all that are near a band
        self._floors: dict[str | None, float] = {}
        self._floors_s = self._time_s = -math.inf
        self._sweeps = 0
        self._begin_sweep()

    def _begin_sweep(self) -> None:
        self._sweeps += 1
        self._tunings_hz: set[float] = set()
        self._lowest_hz = -math.inf
        self._rows: list[_Bins] | None = []  # None: this sweep has been given
        self._gathered_hz = 0.0

    def add(self, row: Row) -> Iterator[Sweep]:
        """Raises ValueError for a garbled row, and InputError if no sweep covers a band."""
        # hackrf_sweep's rows do not ascend, so a step down alone is no new sweep.
        again = row.low_hz in self._tunings_hz or row.low_hz < self._lowest_hz
        if again or len(self._tunings_hz) >= limits.ARRAY_LENGTH:
            yield from self._end_sweep(whole=row.low_hz == self._lowest_hz)
        if not self._tunings_hz:
            self._lowest_hz = row.low_hz
        self._tunings_hz.add(row.low_hz)
        self._swept = Band(min(self._swept[0], row.low_hz), max(self._swept[1], row.high_hz))
        gaps_hz = [max(x.low_hz - row.high_hz, row.low_hz - x.high_hz) for x in self._bands]
        if self._bands and all(
            gap_hz > reach_hz(band, row.bin_hz)
            for gap_hz, band in zip(gaps_hz, self._bands, strict=True)
        ):
            return
        powers = row.powers()
        span_hz = len(powers) * row.bin_hz
        bins = _Bins((row.low_hz + row.high_hz - span_hz) / 2, row.bin_hz, powers)
        if len(self._latest) >= limits.ARRAY_LENGTH:
            self._latest.clear()
        self._latest[row.low_hz] = bins
        if self._rows is None or min(gaps_hz, default=0.0) >= row.bin_hz:
            return
        self._rows.append(bins)
        self._time_s, self._gathered_hz = row.time_s, self._gathered_hz + span_hz
        if self._bands and all(self._gathered_hz >= _WHOLE * (x[1] - x[0]) for x in self._bands):
            rows = _Rows(self._rows)
            if all(map(rows.pieces, self._bands)):
                self._rows = None
                yield from self._measure(rows)

    def finish(self) -> Iterator[Sweep]:
        """At the end of the input."""
        yield from self._end_sweep(whole=True)
        self._check_covered()

    def _end_sweep(self, whole: bool) -> Iterator[Sweep]:
        """One that lacks a row still gives the channels that it has."""
        if not self._bands and self._width_hz and self._rows and whole:
            self._bands = [on_raster(self._swept, self._width_hz)]
            self._channels = channels_of(self._bands, self._width_hz)
        rows = _Rows(self._rows or [])
        self._begin_sweep()
        yield from self._measure(rows)
        if self._sweeps > max(_SWEEPS_OF_PATIENCE, 2 * len(self._bands)):
            self._check_covered()

    def _check_covered(self) -> None:
        if self._never_covered:
            lacking = min(self._never_covered)
            band = next(x for x in self._bands if x.low_hz <= lacking.low_hz < x.high_hz)
            raise InputError(
                f"no sweep covers all of the band, {band}; the rows span {self._swept}"
            )

    def _measure(self, rows: "_Rows") -> Iterator[Sweep]:
        covered = {each: pieces for each in self._channels if (pieces := rows.pieces(each))}
        if not covered:
            return
        self._never_covered -= covered.keys()
        powers = {
            channel.name: power
            for channel, pieces in covered.items()
            if (power := _total_power([share for piece in pieces for share in _shares(*piece)]))
        }
        if abs(self._time_s - self._floors_s) >= _FLOORS_EVERY_S or not self._floors:
            self._measure_floors()
        yield Sweep(self._time_s, powers, self._floors)

    def _measure_floors(self) -> None:
        bins = (
            (each.start_hz + (n + 0.5) * each.bin_hz, power / each.bin_hz)
            for each in self._latest.values()
            for n, power in enumerate(each.powers)
            if power is not None
        )
        floors = BinFloors(bins, max(each.bin_hz for each in self._latest.values()))
        self._floors = {x.name: floor for x in self._channels if (floor := floors.power(x))}
        self._floors_s = self._time_s


class _Rows:
    def __init__(self, rows: list[_Bins]) -> None:
        self._rows = sorted(rows, key=lambda bins: bins.start_hz)
        self._starts_hz = [bins.start_hz for bins in self._rows]
        self._widest_hz = max((bins.end_hz - bins.start_hz for bins in rows), default=0.0)

    def pieces(self, band: Band) -> list[tuple[_Bins, float, float]]:
        """Each row's own part of a band, if they cover it. Where two overlap, the lower has it."""
        first = bisect_left(self._starts_hz, band.low_hz - self._widest_hz)
        reached_hz, pieces = band.low_hz, []
        for bins in self._rows[first : bisect_right(self._starts_hz, band.high_hz)]:
            low_hz, high_hz = max(reached_hz, bins.start_hz), min(band.high_hz, bins.end_hz)
            if low_hz < high_hz:
                pieces.append((bins, low_hz, high_hz))
                reached_hz = high_hz
        covered_hz = sum(high_hz - low_hz for _, low_hz, high_hz in pieces)
        return pieces if covered_hz >= _WHOLE * (band.high_hz - band.low_hz) else []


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


def averaged(sweeps: Iterable[Sweep], interval_s: float) -> Iterator[Sweep]:
    """At most one sweep an interval: the mean power of those since the last one."""
    last_s, gathered, count = -math.inf, dict[str | None, tuple[float, int]](), 0

    def mean(latest: Sweep) -> Sweep:
        return latest._replace(powers={key: total / n for key, (total, n) in gathered.items()})

    for sweep in sweeps:
        count += 1
        for key, power in sweep.powers.items():
            total, n = gathered.get(key, (0.0, 0))
            gathered[key] = total + power, n + 1
        # Whichever way the clock steps. The count ends the wait on one that stands still.
        if abs(sweep.time_s - last_s) >= interval_s or count >= limits.ARRAY_LENGTH:
            yield mean(sweep)
            last_s, count = sweep.time_s, 0
            gathered.clear()
    if count:
        yield mean(sweep)
