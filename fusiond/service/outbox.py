"""Estimates on their way to the broker."""

import asyncio
from collections import Counter, deque
from typing import NamedTuple

from fusiond.service.board import Board

MOST_MESSAGES = 10_000  # nearly three hours of one area
MOST_BYTES = 16 << 20


class Outgoing(NamedTuple):
    topic: str
    payload: bytes


class Outbox:
    """A queue that drops its oldest when full. A message stays until the broker has taken it."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._messages: deque[Outgoing] = deque()
        self._bytes = 0
        self._filled = asyncio.Event()
        self.emptied = asyncio.Event()
        self.emptied.set()
        self._echoes_due: Counter[int] = Counter()

    def put(self, message: Outgoing) -> None:
        self._messages.append(message)
        self._bytes += len(message.payload)
        while len(self._messages) > MOST_MESSAGES or self._bytes > MOST_BYTES:
            self._bytes -= len(self._messages.popleft().payload)
            self._board.estimates_dropped += 1
        self._changed()

    async def oldest(self, most: int) -> list[Outgoing]:
        """Waits for messages to send."""
        await self._filled.wait()
        messages = [self._messages[i] for i in range(min(most, len(self._messages)))]
        self._echoes_due.update(hash(message.payload) for message in messages)
        if len(self._echoes_due) > 2 * MOST_MESSAGES:  # the broker sends us none
            self._echoes_due = Counter(dict(list(self._echoes_due.items())[MOST_MESSAGES:]))
        return messages

    def delivered(self, message: Outgoing) -> None:
        if self._messages and self._messages[0] is message:
            self._bytes -= len(self._messages.popleft().payload)
            self._changed()

    def is_echo(self, payload: bytes) -> bool:
        """Whether this is one of ours coming back. A rival's twin of it is the second to come."""
        key = hash(payload)
        if key not in self._echoes_due:
            return False
        self._echoes_due[key] -= 1
        if not self._echoes_due[key]:
            del self._echoes_due[key]
        return True

    def _changed(self) -> None:
        self._board.outbox_length = len(self._messages)
        (self._filled if self._messages else self.emptied).set()
        (self.emptied if self._messages else self._filled).clear()
