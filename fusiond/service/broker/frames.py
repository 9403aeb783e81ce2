"""Cuts the bytes from a broker into MQTT 3.1.1 packets, and opens the ones that carry samples.

paho can do this, but it makes three system calls for each message, each of which hands the GIL
to a solver thread, and it holds a payload of any size in memory.
"""

from collections.abc import Callable

from fusiond import limits

Dispatch = Callable[[str, bytes, bool], None]  # topic, payload, and whether it was retained
_PUBLISH_AT_QOS_0 = (0x30, 0x31)  # without and with the retain flag
# The longest topic, and one byte more of a payload than is allowed, so that it is still refused.
_MOST_KEPT_BYTES = 2 + 65_535 + limits.PAYLOAD_BYTES + 1


class Frames:
    def __init__(self, on_message: Dispatch, on_other_packet: Callable[[bytes], None]) -> None:
        self._on_message = on_message
        self._on_other_packet = on_other_packet
        self._unfinished = b""
        self._to_discard = 0

    def feed(self, chunk: bytes) -> None:
        """Raises ValueError if this is not MQTT."""
        discarded = min(self._to_discard, len(chunk))
        self._to_discard -= discarded
        data, start = self._unfinished + chunk[discarded:], 0
        while header := _read_header(data, start):
            body, length = header
            is_message = data[start] in _PUBLISH_AT_QOS_0
            if length > _MOST_KEPT_BYTES and not is_message:
                raise ValueError("the broker sent an oversized packet")
            end = body + min(length, _MOST_KEPT_BYTES)
            if end > len(data):
                break
            if is_message:
                payload = body + 2 + int.from_bytes(data[body : body + 2])
                topic = data[body + 2 : payload].decode(errors="surrogateescape")
                self._on_message(topic, data[payload:end], bool(data[start] & 1))
            else:
                self._on_other_packet(data[start:end])
            start = body + length
        self._unfinished = data[start:]
        self._to_discard += max(start - len(data), 0)


def _read_header(data: bytes, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins, and its length; None until that is known."""
    if (
        start + 2 < len(data) and data[start + 2] < 128 <= data[start + 1]
    ):  # as most samples have it
        return start + 3, data[start + 1] - 128 + (data[start + 2] << 7)
    length = 0
    for place, byte in enumerate(data[start + 1 : start + 5]):
        length += (byte & 127) << 7 * place
        if byte < 128:
            return start + place + 2, length
        if place == 3:
            raise ValueError("the broker does not speak MQTT")
    return None
