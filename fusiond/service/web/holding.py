"""Slow sensors leave some windows empty. The map bridges those, or it would blink."""

from typing import Any

from fusiond.service.board import AreaView

LEAST_HOLD_S = 10.0


def held(view: AreaView, now_s: float) -> dict[str, Any] | None:
    """The latest solved estimate, if only unsolved ones have followed it and it is still recent."""
    if view.solved is None:
        return None
    solved_s, estimate = view.solved
    hold_s = max(LEAST_HOLD_S, 3 * view.area.window_s)
    return estimate if estimate is not view.message and abs(now_s - solved_s) < hold_s else None
