"""`fusiond plan`: its prediction against simulated errors, and the command."""

import re
from dataclasses import replace

import numpy as np
import pytest

import fusiond
from fusiond.cli.main import main
from fusiond.config.reader import load_site
from fusiond.estimator.planning import (
    Plan,
    cell_centres,
    predicted_errors_m,
    simulate_counting,
    suggest_sensors,
)
from fusiond.estimator.problem import Problem
from fusiond.estimator.units import Truth
from fusiond.site.assumptions import plan_of
from testbed.paper.scenarios import read, worst_error_m

BOUNDS_M = (0.0, 0.0, 400.0, 400.0)


def plan_with(sensors_m, shadowing_db, floor_dbm=None):
    size = len(sensors_m)
    problem = Problem(
        np.column_stack([sensors_m, np.zeros(size)]),
        np.zeros(size),
        power_dbm=(-5, 5),
        shadowing_db=shadowing_db,
        noise_floor_dbm=floor_dbm and np.full(size, floor_dbm),
        bounds_m=BOUNDS_M,
    )
    return Plan(problem, Truth(np.zeros((1, 2)), np.zeros(1), 3.0, 10.0, shadowing_db), BOUNDS_M)


def lattice(side, width_m=400):
    return np.array(
        [(x, y) for x in np.linspace(0, width_m, side) for y in np.linspace(0, 400, side)]
    )


@pytest.mark.parametrize(("shadowing_db", "floor_dbm"), [(1.0, None), (4.0, None), (4.0, -70.0)])
@pytest.mark.parametrize("place_m", [(200, 200), (70, 330), (300, 60)])
def test_the_predicted_error_is_the_simulated_one(place_m, shadowing_db, floor_dbm):
    sensors_m, rng = lattice(4), np.random.default_rng(0)
    plan = plan_with(sensors_m, shadowing_db, floor_dbm)
    truth = plan.channel._replace(positions=np.array([place_m], float), floor_dbm=floor_dbm)
    told = {"power_dbm": (-5, 5), "shadowing_db": shadowing_db, "noise_floor_dbm": floor_dbm}
    estimates = (
        fusiond.locate(
            sensors_m, read(sensors_m, truth, rng), transmitters=1, bounds=BOUNDS_M, **told
        )
        for _ in range(200)
    )
    simulated_m = np.median([worst_error_m(each.positions, truth) for each in estimates])
    assert predicted_errors_m(plan, truth.positions)[0] == pytest.approx(simulated_m, rel=0.25)


def test_a_suggested_sensor_goes_where_there_are_none_and_helps_in_simulation():
    plan = plan_with(lattice(3, width_m=150), 4.0)
    now_m, additions = suggest_sensors(plan, 2)
    assert all(addition.place_m[0] > 250 for addition in additions)
    assert now_m > additions[0].mean_error_m > additions[1].mean_error_m

    sensors_m = np.vstack([lattice(3, width_m=150), *(each.place_m for each in additions)])
    before, after = (simulate_counting(each, 1, 150) for each in (plan, plan_with(sensors_m, 4.0)))
    assert after.median_error_m < 0.9 * before.median_error_m


def test_more_shadowing_tells_fewer_transmitters_apart():
    plan = plan_with(lattice(5), 0.5)
    shadowed = plan_with(lattice(5), 8.0)
    assert simulate_counting(plan, 3, 30).right > 0.9
    assert simulate_counting(shadowed, 3, 30).right < 0.6


@pytest.fixture
def site(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["init"])
    capsys.readouterr()
    return tmp_path / "site.toml"


def test_the_command_draws_counts_and_suggests(site, capsys):
    assert main(["plan", str(site), "--add", "2", "--shadowing-db", "2"]) == 0
    output = capsys.readouterr().out
    assert re.search(r"tell apart up to \d", output)
    assert len(re.findall(r"\{ x = [-\d.]+, y = [-\d.]+ \}", output)) == 2
    assert site.with_name("plan.png").read_bytes().startswith(b"\x89PNG")


def test_a_layout_that_is_too_small_is_told_so_and_helped(site, capsys):
    site.write_text(
        "[areas.a.sensors]\nb = { lat = 52.0, lon = 4.0 }\nc = { lat = 52.001, lon = 4.0 }\n"
    )
    assert main(["plan", str(site), "--add", "1"]) == 0
    output = capsys.readouterr().out
    assert "too few" in output
    assert "lat = 52.00" in output


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--plot", "nowhere/plan.png"], "no folder"),
        (["--shadowing-db", "nan"], "--shadowing-db must be"),
        (["--add", "-1"], "--add must be"),
        (["--area", "absent"], "absent"),
    ],
)
def test_a_mistake_is_one_line(site, capsys, words, message):
    assert main(["plan", str(site), *words]) == 2
    assert message in capsys.readouterr().err


def test_with_masts_the_predicted_error_is_the_simulated_one_and_masts_are_suggested(tmp_path):
    sectors = "\n".join(
        f"m{n}-{deg} = {{ x = {x}, y = {y}, antenna = {{ bearing_deg = {deg} }} }}"
        for n, (x, y) in enumerate([(0, 0), (400, 30), (380, 400), (20, 370)])
        for deg in range(0, 360, 60)
    )
    (path := tmp_path / "site.toml").write_text(f"[areas.a.sensors]\n{sectors}")
    plan = plan_of(load_site(path).areas["a"], None, 5.0, None)
    assert plan.masts.mast_of.max() == 3
    cells_m = cell_centres(plan.region_m, 10)
    predicted_m = np.median(predicted_errors_m(plan, cells_m))
    assert simulate_counting(plan, 1, 30).median_error_m == pytest.approx(predicted_m, rel=0.5)
    assert predicted_m < np.median(predicted_errors_m(replace(plan, masts=None), cells_m)) / 2
    now_m, (added,) = suggest_sensors(plan, 1)
    assert added.mean_error_m < 0.9 * now_m
