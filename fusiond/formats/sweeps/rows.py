"""One row of the CSV that rtl_power, hackrf_sweep and soapy_power print, a row for each tuning:

    date, time, low Hz, high Hz, bin width Hz, samples, dB, dB, ...

The three are told apart by the rows themselves.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from fusiond import limits
from fusiond.errors import InputError

ROW_CHARS = 4 << 20  # about half a million bins
_LOUDEST_LINEAR = 0.01


@dataclass(frozen=True, slots=True)
class Row:
    time_s: float
    low_hz: float
    high_hz: float
    bin_hz: float
    is_density: bool
    levels: str  # parsed only when wanted: most rows of a wide sweep are outside the band

    def powers(self) -> list[float | None]:
        """Each bin's linear power, or None where the tool has no number for it."""
        words = self.levels.rstrip(", \t\r\n").split(",")
        # rtl_power prints its last bin twice.
        surplus = len(words) - (self.high_hz - self.low_hz) / self.bin_hz
        if surplus > 0.5 and len(words) > 1 and words[-1].strip() == words[-2].strip():
            words.pop()
            surplus -= 1
        # Its cropping rounds the range and the number of bins separately.
        if not -0.5 < surplus < 3.5:
            raise ValueError("its number of levels does not fit its range")
        levels_db = [_level_db(word) for word in words]
        if self.is_density and all(
            db is not None and 0 <= db < _LOUDEST_LINEAR for db in levels_db
        ):
            raise InputError("the levels are not in dB; run soapy_power without --linear")
        scale = self.bin_hz if self.is_density else 1.0
        return [None if db is None else scale * 10 ** (db / 10) for db in levels_db]


def parse_row(line: str) -> Row:
    """Raises ValueError, with words for the user, if the line is no such row."""
    try:
        date, time, low, high, width, _samples, levels = line.split(",", 6)
        low_hz, high_hz, bin_hz = float(low), float(high), float(width)
        moment = datetime.fromisoformat(f"{date.strip()} {time.strip()}")
        # Only soapy_power has fractions of a hertz. It prints dB/Hz and UTC; the others local time.
        is_soapy = "." in low
        time_s = (moment.replace(tzinfo=UTC) if is_soapy else moment).timestamp()
    except (ValueError, OverflowError, OSError):
        raise ValueError("it is not date, time, low, high, bin width, samples, levels") from None
    if not (-1e13 < low_hz < high_hz < 1e13 and 1e-3 <= bin_hz < 1e13 and 0 <= time_s < 1e11):
        raise ValueError("its time or its frequencies make no sense")
    return Row(time_s, low_hz, high_hz, bin_hz, is_soapy, levels)


def _level_db(word: str) -> float | None:
    try:
        level_db = float(word)
    except ValueError:
        level_db = math.nan  # Windows spells a logarithm of zero -1.#J
    lowest_db, highest_db = limits.LEVEL_RANGE_DBM
    return level_db if lowest_db <= level_db <= highest_db else None
