import csv
import json
import subprocess
import time
import tomllib

import pytest

from sensor_sim.cli import main
from testbed.listener import Listener
from testbed.programs import SENSOR_SIM, Mosquitto, free_port, need_program, wait_for

SCENARIO = """
duration_s = 4
[areas.yard]
sensor_count = 3
samples_per_window = 2
noise_floor_dbm = -100
late = 0.3
transmitters.t = { x = 5, y = 6, power_dbm = 7, start_s = 1 }
"""


@pytest.fixture
def scenario(tmp_path):
    file = tmp_path / "scenario.toml"
    file.write_text(SCENARIO)
    return str(file)


def rows(file):
    return list(csv.DictReader(file.read_text().splitlines()))


def test_files_hold_every_sample_and_say_when_nothing_was_on_the_air(scenario, tmp_path):
    assert main([scenario, "--csv", str(tmp_path / "out")]) == 0
    times = [row["time"] for row in rows(tmp_path / "out/samples.csv")]
    assert len(set(times)) == 4 * 3 * 2
    assert times != sorted(times), "late samples stand where they arrive"
    truth = [list(row.values()) for row in rows(tmp_path / "out/truth.csv")]
    assert truth[:2] == [
        ["2026-01-01T00:00:00.500000Z", "yard", "", "", "", ""],
        ["2026-01-01T00:00:01.500000Z", "yard", "t", "5.0", "6.0", "7.0"],
    ]
    assert (
        len(tomllib.loads((tmp_path / "out/site.toml").read_text())["areas"]["yard"]["sensors"])
        == 3
    )


def test_a_shown_scenario_saved_on_windows_gives_the_same_bytes(tmp_path, capsys):
    assert main(["demo", "--show"]) == 0
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out, encoding="utf-16", newline="\r\n")
    for source, folder in (("demo", "a"), (tmp_path / "mine.toml", "b")):
        assert main([str(source), "--csv", str(tmp_path / folder), "--duration", "3"]) == 0
    assert (tmp_path / "a/samples.csv").read_bytes() == (tmp_path / "b/samples.csv").read_bytes()


@pytest.mark.parametrize("batch", [[], ["--batch"]])
def test_a_live_run_publishes_what_it_logs_and_nothing_early(scenario, mosquitto, tmp_path, batch):
    with Listener(mosquitto.port, "fusiond/yard/rss/+") as listener:
        words = [scenario, "--mqtt", mosquitto.url, "--speed", "20", "--csv", str(tmp_path), *batch]
        assert main(words) == 0
        ended_s = time.time()

        def heard():
            payloads = [json.loads(payload) for _, payload in listener.messages]
            return [s for each in payloads for s in (each if isinstance(each, list) else [each])]

        wait_for(lambda: len(heard()) == 24, "every sample")
    logged = [float(row["rss_dbm"]) for row in rows(tmp_path / "samples.csv")]
    assert sorted(sample["rss_dbm"] for sample in heard()) == sorted(logged)
    assert max(sample["time"] for sample in heard()) <= ended_s
    assert (len(listener.messages) < 24) == bool(batch)
    site = tomllib.loads((tmp_path / "site.toml").read_text())
    assert (site["mqtt"], site["areas"]["yard"]["window_s"]) == ({"url": mosquitto.url}, 0.05)


def test_it_outlives_a_broker_restart_and_stops_on_sigterm(processes, mosquitto):
    fleet = processes.start(*SENSOR_SIM, "demo", "--mqtt", mosquitto.url)
    wait_for(lambda: "publishing" in fleet.output, "the fleet")
    mosquitto.stop()
    with Listener(mosquitto.start().port, "fusiond/#") as listener:
        wait_for(lambda: listener.messages, "a sample")
    fleet.terminate()
    assert fleet.wait(30) == 0


def test_a_password_is_used_and_a_wrong_one_named(
    scenario, processes, tmp_path, monkeypatch, capsys
):
    passwords = tmp_path / "passwords"
    subprocess.run(
        [need_program("mosquitto_passwd"), "-c", "-b", passwords, "sim", "right"], check=True
    )
    broker = Mosquitto(processes, f"password_file {passwords}").start()
    words = [scenario, "--mqtt", f"mqtt://sim@127.0.0.1:{broker.port}", "--speed", "100"]
    monkeypatch.setenv("SENSOR_SIM_PASSWORD", "wrong")
    assert main(words) == 1
    assert "refused the connection: Not authorized" in capsys.readouterr().err
    (tmp_path / "password").write_text("right\n")
    assert main([*words, "--password-file", str(tmp_path / "password")]) == 0


def test_a_missing_broker_is_one_line(capsys):
    assert main(["demo", "--mqtt", f"mqtt://127.0.0.1:{free_port()}"]) == 1
    assert "cannot reach" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["dmo", "--show"], "neither a file nor a built-in scenario (channels, demo, "),
        (["demo", "--mqtt", "127.0.0.1:PORT"], "--mqtt takes mqtt://"),
        (["demo", "--mqtt", "mqtt://me:secret@127.0.0.1:PORT"], "--password-file"),
        (["demo", "--site", "unwritten", "--speed", "0"], "speed must be above 0"),
        (["demo", "--site", "unwritten", "--seed", "-1"], "seed"),
    ],
)
def test_a_mistake_in_the_call_is_one_line(words, complaint, capsys):
    assert main([word.replace("PORT", str(free_port())) for word in words]) == 2
    error = capsys.readouterr().err
    assert complaint in error
    assert "secret" not in error
