"""Filing samples under windows, and the limits of a window."""

import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusiond import limits
from fusiond.config.earth import Origin
from fusiond.config.site import Area, Sensor
from fusiond.windows.batch import window_index
from fusiond.windows.samples import Reason, Run, Sample
from fusiond.windows.windower import Windower

AREA = Area("yard", {"a": Sensor(0, 0), "b": Sensor(100, 0, z_m=3)})
OPEN = replace(AREA, accept_unlisted=True, origin=Origin(52.0, 4.0))


def started(area=AREA, now_s=100.0):
    windower = Windower(area)
    windower.restart(now_s)
    return windower


def reasons(windower, samples, now_s=100.5):
    return [(r := windower.add(sample, now_s)) and r.reason for sample in samples]


def test_a_sample_goes_by_its_own_time_or_else_its_arrival():
    windower = started()
    samples = [Sample("a", -70, 100.9), Sample("a", -74, 100.1), Sample("b", -80)]
    assert reasons(windower, samples, now_s=101.2) == [None] * 3
    first, second = (batch.window() for batch in windower.close(102))
    assert (first.start_s, first.end_s, first.anonymous.sensors) == (100, 101, ("a",))
    assert first.anonymous.rss_dbm[0] == -72
    assert second.anonymous.positions_m.tolist() == [[100, 0, 3]]


def test_no_sample_closes_a_window_or_reopens_one():
    windower = started()
    samples = [Sample("a", -70, 4000), Sample("a", -70, 0), Sample("a", -70, 102), Sample("b", -70)]
    assert reasons(windower, samples) == [Reason.FUTURE, Reason.LATE, None, None]
    assert windower.close(100.99) == []
    assert [batch.size for batch in windower.close(101)] == [1]
    assert reasons(windower, [Sample("a", -70, 100.9)], now_s=101.6) == [Reason.LATE]


def test_a_long_silence_gives_one_empty_window():
    (batch,) = started().close(1e9)
    assert batch.window().empty
    assert batch.end_s == 1e9


def test_equal_levels_are_duplicates_only_if_they_bring_equal_times():
    samples = [Sample("a", -70, 100.2)] * 2 + [Sample("a", -70)] * 2
    assert reasons(started(), samples) == [None, Reason.DUPLICATE, None, None]


def test_window_edges_are_exact_at_todays_times():
    tenths = [window_index(float(f"1767607200.{tenth}"), 0.1) for tenth in range(10)]
    assert tenths == list(range(17676072000, 17676072010))


def test_sensors_that_bring_their_position():
    windower = started(OPEN)
    samples = [
        Sample("bus", -70, 100.6, lat_lon=(52.001, 4.0)),
        Sample("bus", -70, 100.2, lat_lon=(52.002, 4.0)),
        Sample("bus", -70, lat_lon=(0.0, 0.0)),
        Sample("bus", -70, x_y=(1e7, 0.0)),
        Sample("bus", -70),
    ]
    bad = [Reason.BAD_POSITION, Reason.BAD_POSITION, Reason.UNKNOWN_SENSOR]
    assert reasons(windower, samples) == [None, None, *bad]
    assert "swapped" in windower.add(Sample("bus", -70, lat_lon=(4.0, 52.0)), 100.5).detail
    position_m = windower.close(101)[0].window().anonymous.positions_m[0]
    assert position_m == pytest.approx([0, 111.27, 0], abs=0.01)
    assert reasons(started(), [Sample("bus", -70, x_y=(1.0, 1.0))]) == [Reason.UNKNOWN_SENSOR]


def test_one_flooding_sensor_starves_no_other():
    windower = started()
    names = reasons(windower, [Sample("a", -70, transmitter=str(n)) for n in range(2000)])
    assert names.count(None) == limits.NEW_NAMES_PER_SENSOR_WINDOW
    assert names[-1] is Reason.TOO_MANY_NAMES
    flood = reasons(windower, [Sample("a", -70)] * limits.SAMPLES_PER_SENSOR_WINDOW)
    assert flood[-1] is Reason.TOO_MANY_SAMPLES
    assert reasons(windower, [Sample("b", -70), Sample("b", -70, transmitter="new")]) == [None] * 2


def test_the_limits_of_an_area(monkeypatch):
    windower = started(OPEN)
    crowd = [Sample(f"s{n}", -70, transmitter=f"t{n}", x_y=(1.0, 1.0)) for n in range(1001)]
    assert reasons(windower, crowd)[999:] == [None, Reason.TOO_MANY_SENSORS]
    assert reasons(windower, [Sample("a", -70, transmitter="more")]) == [Reason.TOO_MANY_NAMES]
    monkeypatch.setattr(limits, "SAMPLES_PER_WINDOW", 1000)
    assert reasons(windower, [Sample("a", -70)] * 2) == [None, Reason.TOO_MANY_SAMPLES]


@given(
    st.lists(
        st.builds(
            Sample,
            st.sampled_from("abc"),
            st.floats(-120, 0),
            st.floats(99, 103),
            st.sampled_from([None, "x", "y"]),
            st.none() | st.tuples(st.just(5.0), st.just(7.0)),
            st.none(),
        ),
        unique_by=lambda sample: sample[:2],
    )
)
def test_order_does_not_matter_and_every_sample_is_used_or_rejected(samples):
    def windows(order):
        windower = started(OPEN)
        used = reasons(windower, order).count(None)
        batches = windower.close(200)
        assert sum(len(list(batch.samples())) for batch in batches) == used
        return [repr(batch.window()) for batch in batches]

    assert windows(samples) == windows(random.Random(0).sample(samples, len(samples)))


@given(
    st.lists(
        st.tuples(
            st.sampled_from([99.5, 100.0, 100.5, 101.0, 102.4, 109.0]),
            st.sampled_from([-70.0, -71.0]),
        ),
        min_size=1,
        max_size=5,
    ).flatmap(lambda moments: st.sampled_from([moments, sorted(moments)])),
    st.sampled_from("ac"),
)
def test_adding_many_at_once_is_only_a_shortcut(moments, sensor):
    samples = [Sample(sensor, rss_dbm, time_s) for time_s, rss_dbm in moments]
    slow, quick = started(), started()
    for array in (samples[:2], samples):
        expected = [reason for reason in reasons(slow, array) if reason]
        run = Run(sensor, [x.time_s for x in array], [x.rss_dbm for x in array])
        assert [r for r in reasons(quick, array[quick.add_run(run, 100.5) :]) if r] == expected
    slow_rows, quick_rows = ([*b.samples()] for w in (slow, quick) for b in w.close(101))
    assert quick_rows == slow_rows
    assert [repr(b.window()) for b in quick.close(200)] == [
        repr(b.window()) for b in slow.close(200)
    ]
