"""The main job, with real programs."""

import json
import os
import signal
import subprocess
import urllib.parse
from pathlib import Path

import pytest

from sensor_sim import Fleet
from testbed.daemon import Daemon, Estimates, is_right, scenario, send, transmitting, write_site
from testbed.listener import Listener
from testbed.programs import (
    SENSOR_SIM,
    free_port,
    http_get,
    need_program,
    run_fusiond,
    wait_for,
)


def test_simulator_to_mosquitto_to_daemon_to_subscriber_and_prometheus(
    processes, mosquitto, tmp_path
):
    site, broker = tmp_path / "site.toml", ["-h", "127.0.0.1", "-p", str(mosquitto.port)]
    simulator = [*SENSOR_SIM, "paper-s3", "--mqtt", mosquitto.url, "--speed", "2"]
    subprocess.run([*simulator, "--site", site, "--duration", "0"], check=True)
    daemon = Daemon(processes, site).ready()
    prometheus_port, config = free_port(), tmp_path / "prometheus.yml"
    config.write_text(
        "global: {scrape_interval: 500ms}\n"
        f"scrape_configs: [{{job_name: f, static_configs: [targets: ['127.0.0.1:{daemon.port}']]}}]"
    )
    processes.start(
        need_program("prometheus"),
        f"--config.file={config}",
        f"--storage.tsdb.path={tmp_path / 'tsdb'}",
        f"--web.listen-address=127.0.0.1:{prometheus_port}",
    )
    subscriber = processes.start(need_program("mosquitto_sub"), *broker, "-t", "fusiond/+/estimate")

    def estimates():
        return [json.loads(line) for line in subscriber.output.split("\n")[:-1]]

    def solved():
        return [estimate for estimate in estimates() if estimate["sensors_used"] == 20]

    wait_for(estimates, "the subscriber")
    fleet = processes.start(*simulator)
    wait_for(lambda: len(solved()) >= 4, "four estimates")
    for estimate in solved():
        west, east = sorted((t["x"], t["y"]) for t in estimate["transmitters"])
        assert abs(complex(*west) - complex(-586.56, -23.18)) < 5
        assert abs(complex(*east) - complex(837.22, 223.49)) < 5
        assert abs(estimate["alpha"] - 3.4) < 0.05
    assert not next(e for e in estimates() if e["count"])["warm"]
    assert all(estimate["warm"] for estimate in solved()[1:])

    def scraped_count():
        query = urllib.parse.quote('fusiond_transmitters{area="s3"}')
        status, text = http_get(f"http://127.0.0.1:{prometheus_port}/api/v1/query?query={query}")
        return status == 200 and [row["value"][1] for row in json.loads(text)["data"]["result"]]

    wait_for(lambda: scraped_count() == ["2"], "Prometheus to scrape")

    fleet.terminate()
    wait_for(lambda: estimates()[-1]["status"] == "no_samples", "the silence to be reported")
    assert estimates()[-1]["reason"]
    assert estimates()[-1]["transmitters"] == []
    used = daemon.metric("samples_total", area="s3")
    message = ["-t", "fusiond/s3/rss/s01", "-m", "-71.5"]
    subprocess.run([need_program("mosquitto_pub"), *broker, *message], check=True)
    wait_for(lambda: daemon.metric("samples_total", area="s3") == used + 1, "the bare number")

    with Listener(mosquitto.port, "fusiond/status") as status:
        daemon.stop()
        wait_for(lambda: len(status.messages) == 2, "the status")
    assert [payload for _, payload in status.messages] == [b"online", b"offline"]


def test_a_recording_replays_to_the_published_estimates_across_a_restart(
    processes, mosquitto, tmp_path
):
    site = write_site(tmp_path, mosquitto.url, "yard", "=dock", top='state_dir = "state"')
    # Far enough from its own level to move the estimate, and too near to pass for a transmitter.
    own_dbm = next(x.rss_dbm for x in Fleet(scenario()).step(0).readings if x.sensor == "s01")
    bare_numbers = [("fusiond/yard/rss/s01", json.dumps([round(own_dbm + 0.6, 1)] * 3))]
    named = [
        (f"fusiond/=dock/rss/s0{n}", json.dumps({"rss_dbm": -60 - n, "transmitter": '=a,"b'}))
        for n in range(1, 8)
    ]
    with Estimates(mosquitto.port) as estimates, transmitting(mosquitto.url, "yard", "=dock"):
        # The first run is not recorded, so the recording starts from a state that it lacks.
        for flags in [(), ("--record", tmp_path / "tape"), ("--record", tmp_path / "tape")]:
            daemon = Daemon(processes, site, *flags).ready()
            estimates.next(count=3)
            if flags:
                send(mosquitto.port, *bare_numbers, *named)
                estimates.next(lambda _: True, count=5)
            daemon.stop()
            if not flags:
                wait_for_everything_before(mosquitto, estimates)
                first = len(estimates.messages)
        wait_for_everything_before(mosquitto, estimates)

    def comparable(messages):
        kept = [m | {"solve_ms": 0} for m in messages if m["status"] != "no_samples"]
        return sorted(kept, key=lambda m: (m["area"], m["window"]["start"]))

    replay = run_fusiond("replay", site, tmp_path / "tape" / "samples.csv")
    live = comparable(estimates.of("yard", first) + estimates.of("=dock", first))
    assert replay.returncode == 0, replay.stderr
    assert len(live) > 20
    assert comparable(map(json.loads, replay.stdout.splitlines())) == live
    tape = (tmp_path / "tape" / "samples.csv").read_text()
    assert "'=dock" in tape
    assert ",=" not in tape
    assert ',"=' not in tape


def wait_for_everything_before(mosquitto, estimates):
    marker = "fusiond/marker/estimate", str(len(estimates.messages)).encode()
    send(mosquitto.port, marker)
    wait_for(lambda: marker in estimates.messages, "the marker")


def test_the_embedded_broker_serves_a_fleet_and_comes_back_if_it_dies(processes, tmp_path):
    port = free_port()
    url = f"mqtt://127.0.0.1:{port}"
    daemon = Daemon(processes, write_site(tmp_path, url, mqtt="embedded = true")).ready()
    with Estimates(port) as estimates, transmitting(url):
        assert is_right(estimates.next(count=2))
        assert daemon.metric("area_contested") == 0
        big = json.dumps([{"rss_dbm": -70, "note": "x" * 90}] * 5000)
        send(port, ("fusiond/yard/rss/stranger", big))
        wait_for(
            lambda: daemon.metric("samples_rejected_total", reason="unknown_sensor") == 5000, "it"
        )
    threads = Path(f"/proc/{daemon.process.pid}/task")
    if not (children := [p for f in threads.glob("*/children") for p in f.read_text().split()]):
        pytest.skip("this system has no /proc to find the broker's process in")
    os.kill(int(children[0]), signal.SIGKILL)
    daemon.logged("embedded_broker_died")
    wait_for(lambda: daemon.metric("broker_connections_total") == 2, "the new broker")
    daemon.stop()


def test_the_demo_follows_a_transmitter_that_switches_on_and_off():
    demo = run_fusiond("demo", "--windows", "21", "--listen", "127.0.0.1:0")
    assert demo.returncode == 0, demo.stderr
    assert demo.stderr == ""
    rows = [line.split() for line in demo.stdout.splitlines()]
    counts = [row[1] for row in rows if row and row[0].count(":") == 2]
    assert len(counts) == 21
    assert (counts[4], counts[13], counts[20]) == ("2/2", "3/3", "2/2"), demo.stdout
