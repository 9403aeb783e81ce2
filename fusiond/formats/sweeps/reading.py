"""Reads a sweep tool's output as it comes. A bad line or sweep is skipped, and told of."""

import io
from collections.abc import Callable, Iterator

from fusiond.errors import InputError
from fusiond.formats.sweeps.meter import Sweep, SweepMeter
from fusiond.formats.sweeps.rows import ROW_CHARS, parse_row
from fusiond.text import encoding_of

_MOST_COMPLAINTS = 5

Tell = Callable[[str], None]


def read_sweeps(raw: io.BufferedReader, meter: SweepMeter, tell: Tell) -> Iterator[Sweep]:
    """Raises InputError at the end, if there was none."""
    return _with_numbers(_sweeps(raw, meter, tell), tell)


def _lines(raw: io.BufferedReader) -> Iterator[str]:
    text = io.TextIOWrapper(raw, *encoding_of(raw.peek(4)))
    yield from iter(lambda: text.readline(ROW_CHARS), "")


def _sweeps(raw: io.BufferedReader, meter: SweepMeter, tell: Tell) -> Iterator[Sweep]:
    good = bad = 0
    for number, line in enumerate(_lines(raw), start=1):
        if not line.strip() or line.startswith("#"):
            continue
        try:
            if not line.endswith("\n"):
                if len(line) == ROW_CHARS:
                    raise InputError(f"line {number} is past the limit of {ROW_CHARS} characters")
                raise ValueError("it is cut short")
            yield from meter.add(parse_row(line))
        except InputError:
            raise
        except ValueError as problem:
            bad += 1
            if bad <= _MOST_COMPLAINTS:
                last = "; further ones go unreported" * (bad == _MOST_COMPLAINTS)
                tell(f"skipped line {number}: {problem}{last}")
            continue
        good += 1
    if not good:
        raise InputError("the input held no row of rtl_power, hackrf_sweep or soapy_power")
    yield from meter.finish()


def _with_numbers(sweeps: Iterator[Sweep], tell: Tell) -> Iterator[Sweep]:
    why = "no number in the band, only nan or -inf; is the receiver overloaded or unplugged?"
    given = lost = 0
    for sweep in sweeps:
        if sweep.powers:
            given += 1
            yield sweep
        elif (lost := lost + 1).bit_count() == 1:  # ever more seldom
            tell(f"skipped a sweep, {lost} so far: it holds {why}")
    if lost and not given:
        raise InputError(f"each of the {lost} sweeps holds {why}")
