"""The commands, run as a user would."""

import json
import os
import pty
import re
import resource
import subprocess
import sys

import pytest

from fusiond.cli.main import COMMANDS, main
from testbed.programs import FUSIOND, SENSOR_SIM, need_data, run_fusiond


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    subprocess.run([*SENSOR_SIM, "paper-s3", "--csv", folder, "--duration", "6"], check=True)
    return folder


def replay(capsys, folder, *flags):
    words = ["replay", folder / "site.toml", folder / "samples.csv", *flags]
    assert main([str(word) for word in words]) == 0
    out, err = capsys.readouterr()
    return [json.loads(line) for line in out.splitlines()], err


def figure(score, label):
    return float(re.search(rf"{label} +([\d.e-]+)", score)[1])


def test_help_init_and_check_load_no_solver(tmp_path):
    calls = [[name, "--help"] for name in COMMANDS] + [["init"], ["check", "site.toml"]]
    script = f"""
import contextlib, sys
from fusiond.cli.main import main
for words in {calls}:
    with contextlib.suppress(SystemExit):
        assert main(words) == 0
heavy = {{"numba", "scipy", "sklearn", "aiohttp", "matplotlib"}}
print("loaded:", sorted(heavy & set(sys.modules)))
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.count("usage: fusiond") == len(COMMANDS)
    assert "site.toml is valid" in output
    assert "fusiond/yard/rss/+" in output
    assert output.endswith("loaded: []\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("init {}/site.toml", "exists already"),
        ("check {}/missing.toml", "missing.toml: No such file"),
        ("check {}/samples.csv", "not valid TOML"),
        ("replay {0}/site.toml {0}/missing.csv", "missing.csv: No such file"),
        ("replay {0}/site.toml {0}", "not a regular file"),
        ("replay {0}/site.toml {0}/truth.csv", "no column sensor, rss_dbm"),
        ("replay {0}/site.toml {0}/samples.csv --area s4", "no area 's4'; it has s3"),
        ("replay {0}/site.toml {0}/samples.csv --plot {0}/no/plot.png", "there is no folder"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(simulated, capsys, words, message):
    assert main(words.format(simulated).split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_run_does_not_record_into_other_peoples_files(simulated):
    refused = run_fusiond("run", simulated / "site.toml", "--record", simulated)
    assert refused.returncode == 2
    assert "is no recording" in refused.stderr


@pytest.mark.parametrize("method", ["auto", "grid"])
def test_replay_scores_and_plots(simulated, capsys, tmp_path, method):
    flags = "--method", method, "--truth", simulated / "truth.csv", "--plot", tmp_path / "plot.png"
    estimates, score = replay(capsys, simulated, *flags)
    assert [estimate["warm"] for estimate in estimates] == [False] + [True] * 5
    assert figure(score, "count right") == 1
    assert figure(score, "median error") <= figure(score, "90th percentile error") < 2
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_cold_replay_carries_nothing(simulated, capsys):
    assert [estimate["warm"] for estimate in replay(capsys, simulated, "--cold")[0]] == [False] * 6


def test_replay_prints_a_table_on_a_terminal(simulated):
    screen, terminal = pty.openpty()
    files = simulated / "site.toml", simulated / "samples.csv", "--truth", simulated / "truth.csv"
    subprocess.run([*FUSIOND, "replay", *files], stdout=terminal, check=True)
    header, first, *_ = os.read(screen, 4096).decode().splitlines()
    assert "true x" in header
    assert re.search(r"2/2 +3\.\d\d +t1 .*\|", first)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_an_endless_file_is_refused_under_a_cap_on_memory():
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (300 << 20, 300 << 20))

    refused = run_fusiond("check", "/dev/zero", preexec_fn=cap)
    assert refused.returncode == 2
    assert "larger than the limit" in refused.stderr


@pytest.mark.parametrize(("name", "windows"), [("powder", 1715), ("ble", 1004)])
def test_real_measurements_replay_uncleaned(capsys, name, windows):
    folder = need_data(name)
    files = folder / "site.toml", folder / "test/samples.csv.gz", folder / "test/truth.csv.gz"
    assert main(["replay", str(files[0]), str(files[1]), "--truth", str(files[2])]) == 0
    out, score = capsys.readouterr()
    statuses = [json.loads(line)["status"] for line in out.splitlines()]
    assert len(statuses) == windows
    assert "error" not in statuses
    # Better than always answering with the middle of the site.
    assert figure(score, "median error") < {"powder": 539, "ble": 6.7}[name]
