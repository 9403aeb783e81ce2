"""Markdown tables, and figures with their 95% confidence intervals."""

from collections.abc import Iterable, Sequence

import numpy as np

from fusiond.arrays import Floats


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "\n".join(
        "| " + " | ".join(map(str, line)) + " |" for line in lines
    )


def share(outcomes: Iterable[float]) -> str:
    """With Wilson's interval."""
    values = np.fromiter(outcomes, float)
    mean, weight = values.mean(), 1.96**2 / len(values)
    middle = (mean + weight / 2) / (1 + weight)
    half = np.sqrt(weight * mean * (1 - mean) + weight**2 / 4) / (1 + weight)
    return f"{mean:.3f} ({max(middle - half, 0):.3f}–{middle + half:.3f})"


def median_ratio(above: Floats, below: Floats) -> str:
    """Of paired samples, with a bootstrap's interval."""
    picks = np.random.default_rng(0).integers(len(above), size=(400, len(above)))
    ratios = np.median(above[picks], axis=1) / np.median(below[picks], axis=1)
    low, high = np.quantile(ratios, [0.025, 0.975])
    return f"{np.median(above) / np.median(below):.2f} ({low:.2f}–{high:.2f})"
