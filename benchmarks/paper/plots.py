"""The paper's plots, for S1, beside the Cramér–Rao bound."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fusiond.arrays import Floats
from fusiond.estimator.model import cramer_rao_bound, evaluate_model
from fusiond.model.units import NEPERS_PER_DB
from testbed.paper.scenarios import POWER_DBM, Cell, matching
from testbed.paper.trials import Run, Trial

QUANTITIES = ("position RMSE, m", "power RMSE, W", "α RMSE", "β RMSE")
SHADOWINGS_DB = (0.01, 0.1, 0.3, 1.0, 2.0, 4.0, 8.0)
SENSORS = (10, 20, 50, 100)
POWER_DEVIATION_DB = (POWER_DBM[1] - POWER_DBM[0]) / np.sqrt(12)


def _squared_errors(trial: Trial) -> list[float]:
    estimate, truth = trial.estimate, trial.case.truth
    order = matching(estimate.positions, truth)
    watts = 10 ** (estimate.powers_dbm[order] / 10 - 3) - 10 ** (truth.powers_dbm / 10 - 3)
    return [
        np.sum((estimate.positions[order] - truth.positions) ** 2) / len(order),
        np.mean(watts**2),
        (estimate.alpha - truth.alpha) ** 2,
        (estimate.beta - 10 ** (-truth.attenuation_db_per_km / 10_000)) ** 2,
    ]


def _bound(trial: Trial) -> Floats:
    """The powers' range counts as a prior of the same variance."""
    truth = trial.case.truth
    known = [np.inf, np.inf, 0, 0] + [np.inf, np.inf, POWER_DEVIATION_DB] * len(truth.positions)
    return cramer_rao_bound(evaluate_model(truth, trial.case.sensors_m), np.array(known))


def _least_squared_errors(trial: Trial) -> list[float]:
    truth, variances = trial.case.truth, np.diag(_bound(trial))
    x, y, power = variances[4:].reshape(-1, 3).T
    watts_per_db = 10 ** (truth.powers_dbm / 10 - 3) * NEPERS_PER_DB
    beta_per_db_per_km = 10 ** (-truth.attenuation_db_per_km / 10_000) * NEPERS_PER_DB / 1000
    return [
        np.mean(x + y),
        np.mean(power * watts_per_db**2),
        variances[0],
        variances[1] * beta_per_db_per_km**2,
    ]


def _worst_error_at_bound_m(trial: Trial) -> float:
    """One draw of the error of an estimator that reaches the bound."""
    places = np.ix_(*[[4, 5, 7, 8]] * 2)
    offsets_m = trial.case.rng.multivariate_normal(
        np.zeros(4), _bound(trial)[places], check_valid="ignore"
    )
    return float(np.linalg.norm(offsets_m.reshape(2, 2), axis=1).max())


def _rmse_row(run: Run, axes: Any, label: str, values: Sequence[float], cells: list[Cell]) -> None:
    for measure, name, style in (
        (_squared_errors, "auto", "o-"),
        (_least_squared_errors, "Cramér–Rao bound", "k--"),
    ):
        squares = np.array([[measure(trial) for trial in run.solved(cell)] for cell in cells])
        for quantity, axis in enumerate(axes):
            axis.loglog(
                values, np.sqrt(squares[..., quantity].mean(axis=1)), style, label=name, ms=4
            )
    for title, axis in zip(QUANTITIES, axes, strict=True):
        axis.set(title=title, xlabel=label)
        axis.set_xticks(values[::2] if len(values) > 4 else values, minor=False)
        axis.set_xticks([], minor=True)
        axis.xaxis.set_major_formatter("{x:g}")
        axis.grid(alpha=0.3)


def _exceedance(run: Run, axis: Any, title: str, cells: dict[str, Cell]) -> None:
    for label, cell in cells.items():
        trials = run.solved(cell)
        above = 1 - np.arange(len(trials)) / len(trials)
        (line,) = axis.semilogx(sorted(trial.error_m for trial in trials), above, label=label)
        axis.semilogx(
            sorted(map(_worst_error_at_bound_m, trials)), above, "--", color=line.get_color(), lw=1
        )
    axis.set(
        title=title,
        xlabel="d, m (dashed: at the Cramér–Rao bound)",
        ylabel="Pr(error > d)",
        xlim=(None, 3000),
    )
    axis.grid(alpha=0.3)
    axis.legend()


def draw(run: Run) -> Iterator[str]:
    figure = Figure((12, 5.6), layout="constrained")
    upper, lower = figure.subplots(2, 4)
    _rmse_row(
        run, upper, "σ, dB (K = 20)", SHADOWINGS_DB, [Cell("S1", 2, each) for each in SHADOWINGS_DB]
    )
    _rmse_row(run, lower, "K (σ = 4 dB)", SENSORS, [Cell("S1", 2, 4.0, each) for each in SENSORS])
    upper[0].legend(loc="upper left")
    figure.savefig(run.folder / "paper-rmse.png", dpi=80)

    figure = Figure((12, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    _exceedance(
        run,
        left,
        "K = 20",
        {f"σ = {each:g} dB": Cell("S1", 2, each) for each in (0.01, 1.0, 4.0, 8.0)},
    )
    _exceedance(
        run, right, "σ = 4 dB", {f"K = {each}": Cell("S1", 2, 4.0, each) for each in SENSORS}
    )
    figure.savefig(run.folder / "paper-error.png", dpi=80)
    yield f"Plots: {run.folder / 'paper-rmse.png'}, {run.folder / 'paper-error.png'}"
