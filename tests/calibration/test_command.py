"""`fusiond calibrate` on what `sensor-sim --csv` writes, and `replay` with the result."""

import json
import re

import pytest

import fusiond
from fusiond.calibration import learning
from fusiond.calibration.file import load_calibration
from fusiond.calibration.survey import lay_out
from fusiond.calibration.tuning import tune_ellipses
from fusiond.cli.main import main
from fusiond.errors import InputError
from fusiond.estimator.ellipse import Ellipse
from fusiond.tracking.report import Report, Status, Transmitter
from fusiond.tracking.scoring import TruePlace
from sensor_sim.cli import main as sensor_sim
from tests.calibration.sites import SEED, at, record, scenario, walker


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)


def simulate(folder, transmitters, windows):
    folder.mkdir()
    (folder / "scenario.toml").write_text(f"areas = {as_toml(scenario(transmitters)['areas'])}")
    words = [folder / "scenario.toml", "--csv", folder, "--duration", windows, "--seed", SEED]
    assert sensor_sim([str(word) for word in words]) == 0
    return folder


def calibrate(folder, output, *flags):
    words = [folder / "site.toml", folder / "samples.csv", folder / "truth.csv", "-o", output]
    return main(["calibrate", *map(str, words), *flags])


def median_error_m(capsys, folder):
    words = [folder / "site.toml", folder / "samples.csv", "--truth", folder / "truth.csv"]
    assert main(["replay", *map(str, words)]) == 0
    return float(re.search(r"median error +([\d.]+)", capsys.readouterr().err)[1])


def test_a_walk_is_calibrated_and_the_error_is_as_promised(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(learning, "_TESTED_READINGS", 12 * 120)
    walk = simulate(tmp_path / "walk", walker(), 320)
    assert calibrate(walk, walk / "yard.calibration") == 0
    said, progress = capsys.readouterr()
    promised_m = float(re.search(r"with shadowing maps +([\d.]+) m.*<- written", said)[1])
    assert "drawing maps" in progress
    assert "No sensor looks deaf" in said
    assert said.endswith('calibration = "yard.calibration"\n')

    route = {"path": [[-150, -150], [160, 120], [-120, 140]], "speed_m_s": 9, "power_dbm": 0}
    later = simulate(tmp_path / "later", {"van": route}, 80)
    before_m = median_error_m(capsys, later)
    site = (later / "site.toml").read_text()
    line = '[areas.yard]\ncalibration = "../walk/yard.calibration"'
    (later / "site.toml").write_text(site.replace("[areas.yard]", line))
    after_m = median_error_m(capsys, later)
    assert after_m < 0.6 * before_m
    assert after_m == pytest.approx(promised_m, rel=0.5)

    assert main(["replay", str(later / "site.toml"), str(later / "samples.csv")]) == 0
    printed = [json.loads(line)["transmitters"] for line in capsys.readouterr().out.splitlines()]
    yielded = fusiond.replay(later / "site.toml", later / "samples.csv")
    assert [estimate["transmitters"] for estimate in yielded] == printed
    assert {"Estimate", "locate", "replay"} <= set(dir(fusiond))


def test_a_survey_on_one_of_several_channels_needs_its_name(tmp_path, capsys):
    radios = walker(channel="ch2", start_s=0) | {"other": at((0, 0), channel="ch1")["x0"]}
    walk = simulate(tmp_path / "walk", radios, 20)
    truth = (walk / "truth.csv").read_text().splitlines(keepends=True)
    (walk / "truth.csv").write_text("".join(row for row in truth if "other" not in row))
    assert calibrate(walk, walk / "yard.calibration") == 2
    assert "Say which the survey was on" in capsys.readouterr().err
    assert calibrate(walk, walk / "yard.calibration", "--transmitter", "ch2") == 0
    assert re.search(r"20 (of 20 )?windows", capsys.readouterr().out)


def test_beacons_on_the_air_together_give_gains_and_an_honest_note(tmp_path, capsys):
    beacons = simulate(tmp_path / "beacons", at((-120, -90), (110, 100)), 20)
    assert calibrate(beacons, tmp_path / "out") == 0
    said = capsys.readouterr().out
    assert "None could be held out" in said
    assert "No shadowing maps" in said
    assert load_calibration(tmp_path / "out").maps is None


def test_a_single_window_is_enough_for_an_answer():
    lesson = learning.learn(lay_out(*record(at((0, 60)), 1)))
    assert lesson.calibration.alpha.deviation > 0.3


def test_a_survey_that_no_sensor_heard_is_refused():
    with pytest.raises(InputError, match="only 0 sensors of area yard rise above their floors"):
        learning.learn(lay_out(*record(walker(power_dbm=-90), 60)))


@pytest.mark.parametrize(
    ("output", "flags", "cause"),
    [
        ("samples.csv", [], "is one of the inputs"),
        ("nowhere/out", [], "does not exist"),
        (".", [], "not a plain file"),
        ("out", ["--area", "dock"], "no area 'dock'"),
    ],
)
def test_a_mistake_in_the_call_is_named_before_any_work(tmp_path, capsys, output, flags, cause):
    folder = simulate(tmp_path / "short", at((0, 60)), 2)
    samples = (folder / "samples.csv").read_bytes()
    assert calibrate(folder, folder / output, *flags) == 2
    assert cause in capsys.readouterr().err
    assert (folder / "samples.csv").read_bytes() == samples


def test_ellipses_are_scaled_until_they_hold():
    report = Report(0, 1, Status.OK, transmitters=(Transmitter("t", 0, 0, 0, Ellipse(20, 10, 90)),))
    outcomes = [([TruePlace("", error_m, 0)], report) for error_m in range(51)]
    assert tune_ellipses(outcomes).ellipse_scale == pytest.approx(48 / 20)
