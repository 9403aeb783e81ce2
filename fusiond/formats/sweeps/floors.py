"""The noise in a band, as the quiet bins on either side of it show it.

Signals only add, so the weakest bins are noise. Their spread says how high noise reaches, and the
mean of all bins below that is the noise. Where the near bins are all far louder than those further
off, they lie within one wide signal.
"""

from bisect import bisect_left
from collections.abc import Iterable

from fusiond.formats.sweeps.bands import Band

_NEAR_WIDTHS, _NEAR_BINS, _FARTHER = 4, 16, 12
_FEWEST_BINS, _MOST_BINS = 8, 128
_WIDE_SIGNAL = 4.0  # times the noise further off
_REACH = 4.6  # from the 30% quantile to three deviations, in steps as that from the 10% quantile
_LEAST_LIMIT, _MOST_LIMIT = 1.12, 16.0  # times the 30% quantile


def reach_hz(band: Band, bin_hz: float) -> float:
    """How far from it a bin may count."""
    return _FARTHER * max(_NEAR_WIDTHS * (band.high_hz - band.low_hz), _NEAR_BINS * bin_hz)


class BinFloors:
    def __init__(self, bins: Iterable[tuple[float, float]], bin_hz: float) -> None:
        """Each bin has its centre, and its power in each hertz."""
        ordered = sorted(bins)
        self._centres_hz = [centre_hz for centre_hz, _ in ordered]
        self._densities = [density for _, density in ordered]
        self._bin_hz = bin_hz

    def power(self, band: Band) -> float | None:
        """None where the sweep has too few bins beside it."""
        far_hz = reach_hz(band, self._bin_hz)
        near, far = (self._noise(band, each_hz) for each_hz in (far_hz / _FARTHER, far_hz))
        if near is None or far is None:
            return None
        return (band.high_hz - band.low_hz) * (near if near < _WIDE_SIGNAL * far else far) or None

    def _noise(self, band: Band, within_hz: float) -> float | None:
        low_hz, high_hz = band.low_hz - self._bin_hz / 2, band.high_hz + self._bin_hz / 2
        edges_hz = low_hz - within_hz, low_hz, high_hz, high_hz + within_hz
        a, b, c, d = (bisect_left(self._centres_hz, each) for each in edges_hz)
        stride = 1 + (b - a + d - c) // _MOST_BINS
        bins = sorted(self._densities[a:b:stride] + self._densities[c:d:stride])
        if len(bins) < _FEWEST_BINS:
            return None
        lowest, low = bins[len(bins) // 10], bins[3 * len(bins) // 10]
        spread = min(low / lowest, _MOST_LIMIT) if lowest else _MOST_LIMIT
        quiet = bins[: bisect_left(bins, low * min(max(spread**_REACH, _LEAST_LIMIT), _MOST_LIMIT))]
        return sum(quiet) / len(quiet) if quiet else None
