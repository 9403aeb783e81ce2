"""Label values for things that come and go, drawn from a set that stops growing.

Prometheus stores every series that it ever saw. Track ids rise for ever and phones change their
address every few minutes, so neither can simply become a label.
"""

from collections.abc import Iterable
from itertools import count

MOST_NAMES = 256

Key = tuple[str, bool]  # a name, and whether it is worth showing: a track's id is not


class Labels:
    """The first MOST_NAMES names stand for themselves. All else borrows a slot: #1, #2, ...

    A slot is held for as long as its holder is present, and then goes to the next newcomer.
    """

    def __init__(self) -> None:
        self._names: set[str] = set()
        self._slots: dict[Key, str] = {}

    def assign(self, present: Iterable[Key]) -> dict[Key, str]:
        keys = dict.fromkeys(present)
        names = {key: key[0] for key in keys if key[1] and self._admit(key[0])}
        self._slots = {key: slot for key, slot in self._slots.items() if key in keys}
        taken = set(self._slots.values())
        free = (slot for number in count(1) if (slot := f"#{number}") not in taken)
        for key in keys:
            if key not in names and key not in self._slots:
                self._slots[key] = next(free)
        return names | self._slots

    def _admit(self, name: str) -> bool:
        if len(self._names) < MOST_NAMES and name[:1] not in ("", "#") and name.isprintable():
            self._names.add(name)
        return name in self._names
