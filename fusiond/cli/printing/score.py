"""A replay's score against the truth, in words."""

from fusiond.text import metres
from fusiond.tracking.scoring import Score


def describe_score(name: str, score: Score, unheard: int) -> str:
    if not score.windows:
        return f"score of {name}: no window has both samples and truth; do their times agree?"
    lines = [
        f"score of {name}, over {score.windows} windows with samples and truth",
        f"  count right            {score.count_accuracy:.3f}",
    ]
    if score.errors_m:
        lines += [
            f"  transmitters missed    {score.missed} of {len(score.errors_m)}, "
            "each an infinite error",
            f"  median error           {metres(score.error_m(0.5))}",
            f"  90th percentile error  {metres(score.error_m(0.9))}",
        ]
    if score.missed < len(score.errors_m):
        lines += [
            f"  mean error             {metres(score.mean_error_m)}, of those found",
            f"  95% ellipses hold      {score.coverage:.3f} of those found",
        ]
    if score.on_storeys:
        lines.append(f"  storey right           {score.storey_accuracy:.3f}")
    if unheard:
        lines.append(f"  not scored             {unheard} windows with truth and no samples")
    return "\n".join(lines)
