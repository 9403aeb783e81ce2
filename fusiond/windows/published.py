"""The stretches of time whose windows have been handed out, and are never to be opened again."""

_MOST_SPANS = 64


class Published:
    def __init__(self) -> None:
        self._spans_s: list[list[float]] = []

    def add(self, start_s: float, end_s: float) -> None:
        spans_s = self._spans_s
        if spans_s and spans_s[-1][0] <= start_s <= spans_s[-1][1]:
            spans_s[-1][1] = max(spans_s[-1][1], end_s)
        elif start_s < end_s:
            self._spans_s = [*spans_s[1 - _MOST_SPANS :], [start_s, end_s]]

    def end_of_any_s(self, start_s: float, end_s: float) -> float | None:
        """Of those that overlap this one."""
        overlapping = [last for first, last in self._spans_s if first < end_s and last > start_s]
        return max(overlapping, default=None)
