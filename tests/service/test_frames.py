import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusiond import limits
from fusiond.service.broker.frames import Frames

PING_RESPONSE = b"\xd0\x00"


def publish(topic, payload, retain=False):
    body = len(topic.encode()).to_bytes(2) + topic.encode() + payload
    groups = [len(body) >> shift & 127 for shift in range(0, len(body).bit_length(), 7)]
    return bytes([0x30 + retain, *(group | 128 for group in groups[:-1]), groups[-1]]) + body


def cut(stream, size):
    seen = []
    frames = Frames(lambda *message: seen.append(message), seen.append)
    for start in range(0, len(stream), size):
        frames.feed(stream[start : start + size])
    return seen


@given(
    st.lists(
        st.just(PING_RESPONSE)
        | st.tuples(
            st.sampled_from(["a", "fusiond/süd/rss/s1"]),
            st.binary(max_size=9) | st.sampled_from([124, 125, 16_380, 16_381]).map(bytes),
            st.booleans(),
        ),
        max_size=5,
    ),
    st.sampled_from([1, 2, 3, 7, 100, 1 << 15]),
)
def test_packets_come_out_whole_however_the_stream_is_cut(packets, size):
    stream = b"".join(p if p == PING_RESPONSE else publish(*p) for p in packets)
    assert cut(stream, size) == packets


@pytest.mark.parametrize("size", [1 << 15, 1 << 30])
def test_of_a_huge_payload_only_enough_to_refuse_it_is_kept(size):
    huge, after = cut(publish("a", bytes(20_000_000)) + publish("b", b"-70"), size)
    assert limits.PAYLOAD_BYTES < len(huge[1]) < 1.1 * limits.PAYLOAD_BYTES
    assert after == ("b", b"-70", False)


def test_what_is_not_mqtt_is_refused():
    with pytest.raises(ValueError, match="MQTT"):
        cut(b"\x30\xff\xff\xff\xff\xff", 100)
