"""Shares areas between instances by rendezvous hashing: each goes to the instance that scores it
highest. One instance more then takes its share from the others, and no other area moves."""

import hashlib
import re
from typing import NamedTuple

from fusiond.errors import InputError
from fusiond.text import quoted

_MOST_INSTANCES = 1000


class Shard(NamedTuple):
    number: int
    of: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text.strip())
        if found is None or not int(found[1]) < int(found[2]) <= _MOST_INSTANCES:
            raise InputError(
                f"expected K/N with K from 0 to N - 1, as in 0/2, and N up to {_MOST_INSTANCES}; "
                f"not {quoted(text)}"
            )
        return cls(int(found[1]), int(found[2]))

    def owns(self, area_name: str) -> bool:
        """The scores are a contract between the releases that share a broker."""
        scores = [hashlib.sha256(f"{k}/{area_name}".encode()).digest() for k in range(self.of)]
        return scores[self.number] == max(scores)
