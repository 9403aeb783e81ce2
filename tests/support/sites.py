"""Simulated sites, run through the windower and an AreaSolver as the daemon would."""

from fusiond.tracking.area import AreaSolver
from sensor_sim.scenes.sites import field, standing, town
from testbed.simulation import simulate

__all__ = ["field", "follow", "simulate", "solve", "standing", "town"]


def follow(scenario, seed, windows, cold=False):
    return solve(*simulate(scenario, seed, windows), cold)


def solve(area, run, cold=False):
    """Each window's report and truth."""
    solver = AreaSolver(area)
    for window, truth in run:
        if cold:
            solver.reset()
        yield solver.solve(window), truth
