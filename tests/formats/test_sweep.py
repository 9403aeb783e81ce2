import math
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusiond.errors import InputError
from fusiond.formats.sweep_band import BandMeter, Level, averaged
from fusiond.formats.sweep_rows import parse_row


def row(low_mhz, high_mhz, bin_mhz, levels):
    hertz = (round(mhz * 1e6) for mhz in (low_mhz, high_mhz, bin_mhz))
    return "2026-03-14, 09:26:50, {}, {}, {}.00, 20, {}\n".format(*hertz, levels)


def measured(lines, low_mhz, high_mhz):
    """For each line, the linear power that it completes, if any."""
    meter = BandMeter(low_mhz * 1e6, high_mhz * 1e6)
    levels = [meter.add(parse_row(line)) for line in lines]
    return [level and round(10 ** (level.level_db / 10), 3) for level in levels]


def test_bins_add_in_linear_power_and_rtl_powers_repeated_one_counts_once():
    assert measured([row(433, 435, 0.5, "0, 10, 10, 20, 20")], 433, 435) == [121]


def test_equal_last_bins_of_another_tool_both_count():
    assert measured([row(433, 435, 0.5, "0, 10, 20, 20")], 433, 435) == [211]


def test_a_bin_on_the_bands_edge_counts_by_its_share():
    assert measured([row(433, 435, 0.5, "0, 10, 10, 20, 20")], 433.25, 434.6) == [40.5]


def test_a_cropped_row_has_its_bins_about_its_centre():
    # Of 8 bins, rtl_power -c 30% declares 5 and prints 6, and the last again.
    assert measured([row(97.5, 102.5, 1, "0, 0, 10, 20, 0, 0, 0")], 100, 101) == [100]


@pytest.mark.parametrize("gap", ["-inf", "nan", "-1.#J", "-nan(ind)", "", "1e999"])
def test_a_bin_with_no_number_stands_at_the_median(gap):
    assert measured([row(0, 4, 1, f"0, {gap}, 20, 0")], 0, 4) == [103]
    assert measured([row(0, 4, 1, f"0, {gap}, 20, 0")], 1, 2) == [None]


def test_interleaved_rows_give_a_level_as_soon_as_they_cover_the_band():
    sweep = [row(low, low + 5, 5, db) for low, db in ((0, 30), (10, 10), (5, 0), (15, 30))]
    assert measured(sweep * 2, 5, 15) == [None, None, 11, None] * 2


def test_a_sweep_that_lacks_a_row_gives_nothing_and_is_not_mixed_with_the_next():
    first, second = ([row(low, low + 1, 1, db) for low in (0, 1, 2)] for db in (0, 10))
    assert measured(first[1:] + second + first[::2] + second, 0, 3) == [*[None] * 4, 30] * 2


def test_a_stray_low_row_does_not_stop_the_samples():
    sweep = [row(10, 11, 1, 0), row(11, 12, 1, 0)]
    assert measured([*sweep, row(1, 2, 1, 0), *sweep * 3], 10, 12).count(2) == 4


def test_where_rows_overlap_a_signal_counts_once():
    assert measured([row(0, 3, 1, "0, 0, 20"), row(2, 5, 1, "20, 0, 0")], 0, 5) == [None, 104]


def test_a_band_outside_the_sweep_is_refused_with_both_ranges():
    with pytest.raises(InputError, match="band, 434 to 436 MHz; the rows span 433 to 435 MHz"):
        measured([row(433, 435, 1, "0, 0")] * 4, 434, 436)


SOAPY = "2026-03-14, 08:26:50, 867000000.0, 868000000.0, 500000.0, 16384, {}\n"


def test_soapy_powers_density_is_multiplied_by_the_width():
    assert measured([SOAPY.format("-50.0, -40.0")], 867, 868) == [55]
    with pytest.raises(InputError, match="--linear"):
        measured([SOAPY.format("1e-05, 0.0001")], 867, 868)


def test_only_soapy_power_writes_utc(monkeypatch):
    with monkeypatch.context() as patched:
        patched.setenv("TZ", "CET-1")
        time.tzset()
        times_s = [parse_row(line).time_s for line in (SOAPY.format(0), row(0, 1, 1, 0))]
    time.tzset()
    assert times_s == [1_773_476_810] * 2


def test_fast_sweeps_are_averaged_in_linear_power():
    levels = [Level(0, 0), Level(0.4, 0), Level(1, 20), Level(-3600, 7), Level(-3599.9, 3)]
    expected = [(0, 0), (1, 10 * math.log10(50.5)), (-3600, 7), (-3599.9, 3)]
    assert list(averaged(levels, 1)) == [pytest.approx(level) for level in expected]


@given(
    st.integers(0, 9),
    st.floats().map(str) | st.text(max_size=5) | st.sampled_from(["0", "-1", "1e300", "1e-300"]),
)
def test_a_row_with_any_cell_is_a_finite_level_or_a_complaint(column, junk):
    cells = row(433, 435, 0.5, "-40, -30, -30, -41, -41").split(",")
    cells[column] = junk
    try:
        level = BandMeter(433e6, 435e6).add(parse_row(",".join(cells)))
    except ValueError as problem:
        complaint = str(problem)
    else:
        complaint = None
        assert level is None or math.isfinite(level.level_db)
    assert complaint is None or complaint.startswith("it")
