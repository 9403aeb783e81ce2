import math
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusiond.errors import InputError
from fusiond.formats.sweeps.bands import Band, parse_band
from fusiond.formats.sweeps.meter import Sweep, SweepMeter, averaged
from fusiond.formats.sweeps.rows import parse_row


def row(low_mhz, high_mhz, bin_mhz, levels):
    hertz = (round(mhz * 1e6) for mhz in (low_mhz, high_mhz, bin_mhz))
    return "2026-03-14, 09:26:50, {}, {}, {}.00, 20, {}\n".format(*hertz, levels)


def measured(lines, low_mhz, high_mhz):
    """For each line, the linear power that it completes, if any."""
    meter = SweepMeter([Band(low_mhz * 1e6, high_mhz * 1e6)])
    sweeps = [[x.powers[None] for x in meter.add(parse_row(line)) if x.powers] for line in lines]
    return [round(powers[0], 3) if powers else None for powers in sweeps]


def swept(lines, bands, width_hz=None):
    meter = SweepMeter([*map(parse_band, bands)], width_hz)
    return [*(x for line in lines for x in meter.add(parse_row(line))), *meter.finish()]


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
    levels = [(0, 1), (0.4, 1), (1, 100), (-3600, 7), (-3599.9, 3)]
    sweeps = averaged((Sweep(time_s, {None: power}, {}) for time_s, power in levels), 1)
    expected = [(0, 1), (1, 50.5), (-3600, 7), (-3599.9, 3)]
    assert [(each.time_s, each.powers[None]) for each in sweeps] == expected


def test_bands_are_named_or_cut_into_channels_and_a_lost_row_costs_only_its_own():
    lines = [row(10, 14, 1, "0, 10, 20, 0"), row(14, 18, 1, "0, 0, 0, 10")]
    assert swept(lines, ["a=b=10M:12M", "17M:18M"])[0].powers == {"a=b": 11, "17.5M": 10}
    assert swept(lines, ["10M:15M"], 2e6)[0].powers == {"11M": 11, "13M": 101}
    whole = {"13.5M": 102, "16.5M": 12}  # on multiples of the width
    assert [x.powers for x in swept(lines * 2, [], 3e6)] == [whole] * 2
    assert [*swept(lines + lines[:1] + lines, ["10M:18M"], 4e6)[1].powers] == ["12M"]
    for bands, complaint in (["a=1:2", "a=3:4"], "two bands have"), (["1:9000"], "limit of 2048"):
        with pytest.raises(InputError, match=complaint):
            swept(lines, bands, 1.0)


@pytest.mark.parametrize("averages", [1, 100])
def test_floors_are_the_noise_beside_narrow_signals_and_under_a_wide_one(averages):
    noise = np.random.default_rng(averages).gamma(averages, 1 / averages, 2000)
    noise[::40] += 1000
    noise[900:1100] += 1000
    (sweep,) = swept([row(10, 30, 0.01, ", ".join(map(str, 10 * np.log10(noise))))], [], 50e3)
    errors_db = 10 * np.log10(np.array([*sweep.floors.values()]) / 5)
    assert len(errors_db) == 400
    assert abs(np.median(errors_db)) < 0.5
    assert np.mean(abs(errors_db) < 2.5) > 0.97


@given(
    st.integers(0, 9),
    st.floats().map(str) | st.text(max_size=5) | st.sampled_from(["0", "-1", "1e300", "1e-300"]),
)
def test_a_row_with_any_cell_is_a_finite_level_or_a_complaint(column, junk):
    cells = row(433, 435, 0.5, "-40, -30, -30, -41, -41").split(",")
    cells[column] = junk
    try:
        sweeps = [*SweepMeter([Band(433e6, 435e6)]).add(parse_row(",".join(cells)))]
    except ValueError as problem:
        complaint = str(problem)
    else:
        complaint = None
        assert all(0 < power < math.inf for each in sweeps for power in each.powers.values())
    assert complaint is None or complaint.startswith("it")
