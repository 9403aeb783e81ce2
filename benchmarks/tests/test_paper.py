"""The paper's benchmark: that its yardsticks are right, and that it runs."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.paper import accuracy, plots, speed, stream
from benchmarks.paper.tables import share
from testbed.paper.baseline import LeastSquares
from testbed.paper.scenarios import Cell, worst_error_m
from testbed.paper.trials import Run


def test_the_baseline_has_the_right_jacobian():
    cell = Cell("S3", 2, 4.0)
    (case,) = Run(1, 1, None).cases(cell)
    baseline, point = LeastSquares(cell, case), np.array([3, 10, -0.5, 0, 28, 0.7, 0.3, 29])
    numeric = approx_fprime(point, baseline.residuals)
    assert baseline.jacobian(point) == pytest.approx(numeric, rel=1e-3, abs=1e-5)


def test_the_error_is_the_worst_after_matching_and_infinite_for_a_wrong_count():
    _, truth = Cell("S3", 2, 0.0).draw(np.random.default_rng(0))
    assert worst_error_m(
        truth.positions[::-1] + np.array([[3, 4], [0, 1]]), truth
    ) == pytest.approx(5)
    assert worst_error_m(truth.positions[:1], truth) == np.inf


def test_a_share_has_wilsons_interval():
    assert share([True] * 81 + [False] * 182) == "0.308 (0.255–0.366)"


def test_the_sections_make_their_tables_and_plots(tmp_path):
    run = Run(1, 1, tmp_path)
    for section in (accuracy.counts, accuracy.errors, stream.changes, speed.warm):
        for table in section(run):
            widths = {line.count("|") for line in table.splitlines()[2:]}
            assert len(widths) == 1
            assert "nan" not in table
    list(plots.draw(run))
    assert len(list(tmp_path.glob("*.png"))) == 2
