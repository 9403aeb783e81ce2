"""Makes a trial of a scenario, and a case of a trial for each seed."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from benchmarks.scoreboard.cases import WHOLE, Case, Moment, Options, Trial
from sensor_sim.scenario_file import ScenarioSource
from testbed.simulation import true_places, windowed

_SITES_A_SEED = 100_000


def trial(
    scenario: ScenarioSource,
    seed: int,
    windows: int,
    last: int | None = None,
    part: str | Callable[[int, Moment], str | None] = WHOLE,
    **fields: Any,
) -> Trial:
    """Only the `last` windows are scored, if it is given. `part` may choose by index and truth.

    A name that no sensor heard in a window is left out of its truth.
    """
    area, run = windowed(scenario, seed, windows)
    moments = []
    for index, (window, step) in enumerate(run):
        truth = [
            each
            for each in step.truth
            if each not in step.switching and (window.anonymous or each.transmitter in window.named)
        ]
        moment = Moment(window, None, true_places(step, truth), true_places(step, step.switching))
        if last is None or index >= windows - last:
            moment = moment._replace(part=part(index, moment) if callable(part) else part)
        moments.append(moment)
    return Trial(area, moments, **fields)


def seeds(options: Options, sites: int, quick_sites: int) -> range:
    first = _SITES_A_SEED * options.seed
    return range(first, first + options.times * (quick_sites if options.quick else sites))


def case(
    name: str, sites: tuple[int, int], about: str, make: Callable[[int], Trial | Iterable[Trial]]
) -> Case:
    """`sites` are how many the full table has, and the quick cut."""

    def trials(options: Options) -> Iterator[Trial]:
        for made in map(make, seeds(options, *sites)):
            yield from [made] if isinstance(made, Trial) else made

    return Case(name, about, trials, quick=sites[1] > 0)
