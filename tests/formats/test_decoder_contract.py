"""What holds for every decoder, the native one included."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from fusiond import limits
from fusiond.config.site import Area, InputSource
from fusiond.formats.sources.registry import FORMATS, decoders_for
from fusiond.text import is_name
from fusiond.windows.samples import Reason, Rejection, Sample
from tests.support.foreign_messages import OPTIONS, TRANSMITTERS, documents, messages

pytestmark = pytest.mark.parametrize("name", ["native", *FORMATS])

TIME, TIME_S = "2026-03-14T08:26:50.5Z", 1_773_476_810.5
AWKWARD = [
    *(math.nan, math.inf, -math.inf, True, False, None, "-70", "", "a\nb", "\ud800", "x" * 999),
    *(1e308, -1e308, 10**400, -5000, 5000, [], {}, [[]], [-70], {"rssi": -70}),
]
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3)
    ),
    max_leaves=5,
)


def decoder_of(name):
    options = dict(OPTIONS.get(name, {}))
    sources = () if name == "native" else (InputSource(name, options.pop("topic", None), options),)
    return decoders_for(Area("yard", {}, sources=sources))[-1]


def example(name):
    [(topic, document)] = documents(name, {"north": -70}, TIME)
    return topic, document


def decode_all(name, levels_dbm):
    decoder = decoder_of(name)
    return [
        each for message in messages(name, levels_dbm, TIME) for each in decoder.decode(*message)
    ]


def variants(document, junk):
    """The document with each of its parts in turn replaced by the junk, and left out."""
    yield junk
    if isinstance(document, dict):
        for key, value in document.items():
            yield {other: kept for other, kept in document.items() if other != key}
            yield from ({**document, key: changed} for changed in variants(value, junk))
    elif isinstance(document, list):
        yield from ([changed, *document[1:]] for changed in variants(document[0], junk))


def assert_sound(decoded):
    assert decoded, "a message must be counted as something"
    for each in decoded:
        if isinstance(each, Rejection):
            assert each.detail.isprintable()
            assert len(each.detail) < 200
            assert each.sensor is None or is_name(each.sensor)
            continue
        assert is_name(each.sensor)
        assert each.transmitter is None or is_name(each.transmitter)
        assert type(each.rss_dbm) is float
        assert limits.LEVEL_RANGE_DBM[0] <= each.rss_dbm <= limits.LEVEL_RANGE_DBM[1]
        assert all(map(math.isfinite, [each.time_s or 0, *(each.x_y or ()), *(each.lat_lon or ())]))


def test_each_reading_becomes_a_sample(name):
    time_s = None if name in ("espresense", "openmqttgateway") else TIME_S
    assert decode_all(name, {"north": -70, "south": -81.5}) == [
        Sample(sensor, pytest.approx(level), time_s, TRANSMITTERS.get(name))
        for sensor, level in (("north", -70), ("south", -81.5))
    ]


def test_the_filter_matches_the_products_topic_and_no_estimate(name):
    assert topic_matches_sub(decoder_of(name).topic_filter, example(name)[0])
    assert not topic_matches_sub(decoder_of(name).topic_filter, "fusiond/yard/estimate")


def test_a_bad_level_costs_one_reading_and_names_its_sensor(name):
    for level in AWKWARD:
        bad, good = decode_all(name, {"north": level, "south": -80})
        assert (bad.reason, bad.sensor, good.rss_dbm) == ("bad_level", "north", pytest.approx(-80))


def test_an_awkward_value_anywhere_is_used_or_rejected(name):
    decoder, (topic, document) = decoder_of(name), example(name)
    for junk in AWKWARD:
        for variant in variants(document, junk):
            assert_sound(decoder.decode(topic, json.dumps(variant).encode()))


@given(junk=JSON_VALUES)
def test_any_value_anywhere_is_used_or_rejected(name, junk):
    decoder, (topic, document) = decoder_of(name), example(name)
    for variant in variants(document, junk):
        assert_sound(decoder.decode(topic, json.dumps(variant).encode()))


@given(noise=st.binary(max_size=6), start=st.integers(0, 400), lost=st.integers(0, 20))
def test_damaged_bytes_are_used_or_rejected(name, noise, start, lost):
    [(topic, payload)] = messages(name, {"north": -70}, TIME)
    start %= len(payload)
    assert_sound(decoder_of(name).decode(topic, payload[:start] + noise + payload[start + lost :]))


@given(topic=st.text("/ab\n\0é ", max_size=12))
def test_any_topic_is_used_or_rejected(name, topic):
    assert_sound(decoder_of(name).decode(topic, json.dumps(example(name)[1]).encode()))


def test_a_limit_is_named(name):
    for payload, reason in {
        b" " * (limits.PAYLOAD_BYTES + 1): Reason.PAYLOAD_TOO_LARGE,
        b"[" * 100_000: Reason.NESTED_TOO_DEEP,
        b'{"id": "\xff\xfe"}': Reason.MALFORMED,
        b"": Reason.MALFORMED,
    }.items():
        assert [each.reason for each in decoder_of(name).decode(example(name)[0], payload)] == [
            reason
        ]
    assert [each.reason for each in decode_all(name, {"n" * 129: -70})] == [Reason.NAME_TOO_LONG]


def test_a_rejection_never_repeats_the_payload(name):
    [rejection] = decode_all(name, {"north": "s3cret"})
    assert "s3cret" not in rejection.detail
