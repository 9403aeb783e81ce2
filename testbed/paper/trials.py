"""Runs a cell's trials once, for every table that needs them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

import fusiond
from fusiond.arrays import Floats
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.problem import Problem
from fusiond.estimator.units import Truth
from testbed.paper.scenarios import Cell, read, worst_error_m


class Case(NamedTuple):
    sensors_m: Floats
    truth: Truth
    rss_dbm: Floats
    rng: np.random.Generator  # for whatever else the trial draws


class Trial(NamedTuple):
    case: Case
    estimate: Estimate

    @property
    def error_m(self) -> float:
        return worst_error_m(self.estimate.positions, self.case.truth)

    @property
    def count_is_right(self) -> bool:
        return self.estimate.count == len(self.case.truth.positions)


@dataclass
class Run:
    seed: int
    trials: int
    folder: Path
    _solved: dict[Cell, list[Trial]] = field(default_factory=dict)

    def share(self, divisor: int) -> int:
        """The number of trials where each is that much slower."""
        return max(self.trials // divisor, min(self.trials, 4))

    def cases(self, cell: Cell, trials: int | None = None) -> Iterator[Case]:
        label = (
            f"{cell.scenario} N={cell.count} σ={cell.shadowing_db:g} K={cell.sensors} {cell.method}"
        )
        for trial in tqdm(range(trials or self.trials), label, leave=False, disable=None):
            rng = cell.rng(self.seed, trial)
            sensors_m, truth = cell.draw(rng)
            yield Case(sensors_m, truth, read(sensors_m, truth, rng), rng)

    def solved(self, cell: Cell) -> list[Trial]:
        if cell not in self._solved:
            self._solved[cell] = [Trial(case, locate(cell, case)) for case in self.cases(cell)]
        return self._solved[cell]


def locate(cell: Cell, case: Case, previous: Estimate | None = None) -> Estimate:
    return fusiond.locate(case.sensors_m, case.rss_dbm, previous=previous, **cell.arguments())


def problem_of(cell: Cell, case: Case) -> Problem:
    """For the parts of the estimator that `locate` does not offer."""
    told = cell.arguments()
    return Problem(
        np.column_stack([case.sensors_m, np.zeros(cell.sensors)]),
        case.rss_dbm,
        told["transmitters"],
        told.get("power_dbm"),
        told["alpha"],
        told["attenuation_db_per_km"],
        told.get("shadowing_db"),
        bounds_m=told.get("bounds"),
    )
