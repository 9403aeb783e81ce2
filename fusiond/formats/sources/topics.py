"""Topic filters in which {sensor} and {transmitter} stand for a level that gives that name."""

from fusiond.errors import InputError
from fusiond.text import quoted

_PLACEHOLDERS = ("{sensor}", "{transmitter}")
_LONGEST_CHARS = 1024


class TopicPattern:
    def __init__(self, pattern: str) -> None:
        if not 0 < len(pattern) <= _LONGEST_CHARS or not pattern.isprintable():
            raise InputError(f"expected 1 to {_LONGEST_CHARS} printable characters")
        levels = pattern.split("/")
        if levels[0] == "$share":
            raise InputError("a shared subscription would give each daemon part of every window")
        for index, level in enumerate(levels):
            if level == "#" and index < len(levels) - 1:
                raise InputError("# must be the last level")
            if set(level) & set("+#{}") and level not in ("+", "#", *_PLACEHOLDERS):
                whole = "+, #, {sensor} and {transmitter} each take a whole level"
                raise InputError(f"{quoted(level)} is no topic level; {whole}")
        self.level_of = {name[1:-1]: levels.index(name) for name in _PLACEHOLDERS if name in levels}
        self._levels = ["+" if level in _PLACEHOLDERS else level for level in levels]
        self.filter = "/".join(self._levels)

    def overlaps(self, other: "TopicPattern") -> bool:
        """Whether some topic matches both."""
        for mine, theirs in zip(self._levels, other._levels, strict=False):
            if "#" in (mine, theirs):
                return True
            if mine != theirs and "+" not in (mine, theirs):
                return False
        return len(self._levels) == len(other._levels)
