"""Estimates and events on their way to the broker."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from fusiond.service.board import Board

MOST_MESSAGES = 10_000  # nearly three hours of one area
MOST_BYTES = 16 << 20
# Many, since acknowledgements queue behind incoming samples, and estimates must not wait for them.
_MOST_IN_FLIGHT = 2_000


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = True
    echoes: bool = False  # we subscribe to its topic


class Outbox:
    """A queue that drops its oldest when full. A message stays until the broker has taken it."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._waiting: deque[Outgoing] = deque()
        self._in_flight: dict[int, tuple[Outgoing, float]] = {}  # by packet id, and since when
        self._bytes = 0
        self._send: Callable[[str, bytes, bool], int] | None = None
        self._echoes_due: Counter[int] = Counter()
        self.emptied = asyncio.Event()
        self.emptied.set()

    def put(self, message: Outgoing) -> None:
        self._waiting.append(message)
        self._bytes += len(message.payload)
        while self._waiting and (len(self) > MOST_MESSAGES or self._bytes > MOST_BYTES):
            self._bytes -= len(self._waiting.popleft().payload)
            self._board.estimates_dropped += 1
        self._flush()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._in_flight)

    def open(self, send: Callable[[str, bytes, bool], int]) -> None:
        """`send` publishes a payload on a topic, retained or not, and returns its packet id."""
        self._send = send
        self._flush()

    def close(self) -> None:
        """What the broker has not acknowledged is sent again at the next `open`."""
        self._send = None
        self._waiting.extendleft(message for message, _ in reversed(self._in_flight.values()))
        self._in_flight.clear()

    def acknowledge(self, packet_id: int) -> None:
        if sent := self._in_flight.pop(packet_id, None):
            self._bytes -= len(sent[0].payload)
            self._flush()

    @property
    def unanswered_s(self) -> float:
        """How long the oldest message has waited for its acknowledgement."""
        oldest = next(iter(self._in_flight.values()), None)
        return time.monotonic() - oldest[1] if oldest else 0.0

    def is_echo(self, payload: bytes) -> bool:
        """Whether this is one of ours coming back. A rival's twin of it is the second to come."""
        key = hash(payload)
        if key not in self._echoes_due:
            return False
        self._echoes_due[key] -= 1
        if not self._echoes_due[key]:
            del self._echoes_due[key]
        return True

    def _flush(self) -> None:
        while self._send and self._waiting and len(self._in_flight) < _MOST_IN_FLIGHT:
            message = self._waiting.popleft()
            self._in_flight[self._send(*message[:3])] = message, time.monotonic()
            if message.echoes:
                self._echoes_due[hash(message.payload)] += 1
        if len(self._echoes_due) > 2 * MOST_MESSAGES:  # the broker sends us none
            self._echoes_due = Counter(dict(list(self._echoes_due.items())[MOST_MESSAGES:]))
        self._board.outbox_length = len(self)
        if len(self):
            self.emptied.clear()
        else:
            self.emptied.set()
