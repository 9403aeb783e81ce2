"""The calibration file: what is written is read back, and anything else is refused clearly."""

import json
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, strategies

from fusiond.calibration import file
from fusiond.calibration.file import load_calibration, save_calibration
from fusiond.errors import InputError
from fusiond.tracking.area import AreaSolver
from tests.calibration.sites import at, mapped, record

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "yard-v1.calibration"


def rewritten(path, change=lambda _head: None, **members):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w") as new:
        head = json.loads(old.read("calibration.json"))
        change(head)
        for name in old.namelist():
            content = json.dumps(head) if name == "calibration.json" else old.read(name)
            if (content := members.get(name.partition(".")[0], content)) is not None:
                new.writestr(name, content)
    return path


@pytest.mark.parametrize("with_maps", [True, False])
def test_what_is_saved_is_loaded(tmp_path, with_maps):
    saved = mapped() if with_maps else replace(mapped(), maps=None)
    save_calibration(saved, tmp_path / "a")
    loaded = load_calibration(tmp_path / "a")
    save_calibration(loaded, tmp_path / "b")
    assert (loaded.sensors, loaded.alpha, loaded.tuning) == (
        saved.sensors,
        saved.alpha,
        saved.tuning,
    )
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
    if with_maps:
        assert abs(loaded.maps.levels_db - saved.maps.levels_db).max() < 0.03


@pytest.mark.parametrize("name", ["yard-v1", "yard-v2", "yard-spots-v2"])
def test_a_file_of_each_released_version_still_locates(name):
    area, visits = record(at((-100, 80)), 5)
    calibration = load_calibration(VERSION_1.with_stem(name))
    assert calibration.spots if "spots" in name else calibration.maps
    solver = AreaSolver(area, calibration)
    (found,) = [solver.solve(window) for window, _ in visits][-1].transmitters
    assert (found.x_m, found.y_m) == pytest.approx((-100, 80), abs=25)


def test_loading_needs_no_compiler_and_no_scipy():
    script = (
        "import sys; from fusiond.calibration.file import load_calibration;"
        "load_calibration(sys.argv[1]); print({'numba', 'scipy'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, VERSION_1], text=True) == "set()\n"
    )


@pytest.mark.parametrize(
    ("change", "members", "cause"),
    [
        (lambda head: head.update(version=99, sensors=0), {}, "of version 99.*upgrade"),
        (lambda head: head.update(format="other"), {}, "another format"),
        (lambda head: head.pop("alpha"), {}, "alpha is missing"),
        (lambda head: head.update(fading_db=float("nan")), {}, "nan is out of range"),
        (lambda head: head["sensors"]["s00"].update(layer=99), {}, "'s00' is incomplete"),
        (lambda head: head["grid"].update(cell_m=0), {}, "maps are empty"),
        (lambda head: head["tuning"].update(ellipse_scale=-1), {}, "below"),
        (lambda _: None, {"levels": b"short"}, "damaged"),
        (lambda _: None, {"spreads": None}, "spreads.i2 is missing"),
        (lambda _: None, {"calibration": "[" * 100_000}, "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_named_with_the_cause(tmp_path, change, members, cause):
    with pytest.raises(InputError, match=f"yard.calibration: .*{cause}"):
        load_calibration(rewritten(tmp_path / "yard.calibration", change, **members))


def test_a_missing_file_and_one_past_the_limit_are_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="gone: cannot read the calibration: No such file"):
        load_calibration(tmp_path / "gone")
    monkeypatch.setattr(file, "_MOST_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        load_calibration(VERSION_1)


@given(
    strategies.floats(0, 1, exclude_max=True), strategies.integers(0, 255), strategies.booleans()
)
def test_a_damaged_byte_is_noticed_or_harmless(tmp_path_factory, where, byte, cut):
    content = bytearray(VERSION_1.read_bytes())
    index = int(where * len(content))
    content[index : None if cut else index + 1] = [byte]
    path = tmp_path_factory.getbasetemp() / "damaged.calibration"
    path.write_bytes(content)
    try:
        loaded = load_calibration(path)
    except InputError:
        return
    whole = load_calibration(VERSION_1)
    assert loaded.sensors == whole.sensors
    assert (loaded.maps.levels_db == whole.maps.levels_db).all()
