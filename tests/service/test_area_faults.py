"""Bad samples, bad clocks and bad solves each cost only themselves."""

import json
import time
from datetime import datetime

from fusiond import limits
from testbed.daemon import (
    Daemon,
    Estimates,
    ids,
    is_right,
    send,
    timed,
    transmitting,
    write_site,
)
from testbed.programs import wait_for

# A file in the working folder makes the next solve of `yard` throw, hang or crawl.
FAULTY_SOLVER = """
import pathlib, time
from fusiond.tracking.area import AreaSolver
make, solve = AreaSolver.__init__, AreaSolver.solve
def remember(self, area, *rest):
    make(self, area, *rest)
    self.faulty = area.name == "yard"
def faulty(self, window):
    for fault in pathlib.Path().glob("*.fault") if self.faulty else []:
        if fault.stem != "crawl":
            fault.unlink()
        time.sleep({"throw": 0, "hang": 3600, "crawl": 0.7}[fault.stem])
        assert fault.stem != "throw"
    return solve(self, window)
AreaSolver.__init__, AreaSolver.solve = remember, faulty
"""
# The gateway's clock is off by the seconds that a file in the working folder holds.
STEPPED_CLOCK = """
import os, time
true_time = time.time
time.time = lambda: true_time() + float(os.readlink("step"))
"""


def age_s(estimate):
    return time.time() - datetime.fromisoformat(estimate["window"]["end"]).timestamp()


def test_every_sample_is_counted_once_by_reason(processes, mosquitto, tmp_path):
    topic = "fusiond/yard/rss/s01"
    send(mosquitto.port, *[(f"fusiond/yard/rss/s0{n}", "-30") for n in range(1, 10)], retain=True)
    site = write_site(tmp_path, mosquitto.url)
    site.write_text(site.read_text().replace("[areas.yard]", "[areas.yard]\nwait_s = 2"))
    with Estimates(mosquitto.port) as estimates:
        daemon = Daemon(processes, site).ready()
        estimates.next(lambda _: True)
        assert {estimate["status"] for estimate in estimates.of()} == {"no_samples"}
    twice = timed(-70)
    payloads = {
        "duplicate": [twice, twice],
        "malformed": [b"\xff\xfe", "", "{", "[]"],
        "bad_level": ["NaN", "true", '"-70"', '{"rss_dbm": -1e999}', '[-70, {"rssi": -70}]'],
        "bad_time": ['{"rss_dbm": -70, "time": "noon"}'],
        "bad_position": ['{"rss_dbm": -70, "x": 1}'],
        "bad_name": ['{"rss_dbm": -70, "transmitter": "\\u001b[2J"}'],
        "name_too_long": [json.dumps({"rss_dbm": -70, "transmitter": "n" * 200})],
        "payload_too_large": [" " * 20_000_000],
        "nested_too_deep": ["[" * 100_000],
        "array_too_long": [json.dumps([-70] * (limits.ARRAY_LENGTH + 1))],
        "late": [timed(-70, age_s=7 * 86_400)],
        "future": [timed(-70, age_s=-7200)],
    }
    send(mosquitto.port, *[(topic, body) for bodies in payloads.values() for body in bodies])
    send(mosquitto.port, ("fusiond/yard/rss/<b>stranger", "-70"))
    expected = {reason: len(bodies) for reason, bodies in payloads.items()}
    expected |= {"duplicate": 1, "retained": 9, "unknown_sensor": 1}
    wait_for(lambda: daemon.metric("samples_rejected_total") == sum(expected.values()), "them")
    assert {r: daemon.metric("samples_rejected_total", reason=r) for r in expected} == expected
    assert daemon.metric("samples_total") == 2
    details = {entry["reason"]: entry["detail"] for entry in daemon.events("sample_rejected")}
    assert str(limits.PAYLOAD_BYTES) in details["payload_too_large"]
    assert daemon.metric("broker_connections_total") == 1


def test_a_flood_is_counted_in_full_and_the_other_sensors_go_on(processes, mosquitto, tmp_path):
    site = write_site(tmp_path, mosquitto.url)
    site.write_text(site.read_text().replace("window_s = 0.25", "window_s = 3600"))
    daemon = Daemon(processes, site).ready()
    flood = [("fusiond/yard/rss/s01", json.dumps([-70] * 10_000))] * 20
    send(mosquitto.port, *flood, ("fusiond/yard/rss/s02", "-70"))

    def counted():
        return daemon.metric("samples_total"), daemon.metric("samples_rejected_total")

    wait_for(lambda: sum(counted()) == 200_001, "every sample")
    assert counted()[0] % limits.SAMPLES_PER_SENSOR_WINDOW == 1


def test_sensors_with_wrong_clocks_are_named_and_cost_only_their_samples(
    processes, mosquitto, tmp_path
):
    started_s = time.time()

    def skew(step):
        offsets_s = {"s01": 3 * 3600, "s02": 10_000 - round(started_s)}
        step.readings[:] = [
            r._replace(time_s=r.time_s + offsets_s.get(r.sensor, 0)) for r in step.readings
        ]
        return step

    daemon = Daemon(processes, write_site(tmp_path, mosquitto.url)).ready()
    with Estimates(mosquitto.port) as estimates, transmitting(mosquitto.url, alter=skew):
        assert (
            0
            < age_s(estimates.next(lambda e: is_right(e) and e["sensors_used"] == 18, count=4))
            < 30
        )
        assert daemon.metric("sensor_health", health="clock_skew") == 2
    skews_s = {entry["sensor"]: entry["ahead_s"] for entry in daemon.events("sensor_clock_skewed")}
    assert abs(skews_s["s01"] - 3 * 3600) < 5
    assert skews_s["s02"] < -1e9


def test_the_gateways_clock_steps_either_way(processes, mosquitto, tmp_path):
    def step_to(offset_s):
        (tmp_path / "next").symlink_to(str(offset_s))
        (tmp_path / "next").replace(tmp_path / "step")

    def dock_has_no_clocks(step):
        step.readings[:] = [
            r._replace(time_s=None) if r.area == "dock" else r for r in step.readings
        ]
        return step

    step_to(0)
    site = write_site(tmp_path, mosquitto.url, "yard", "dock")
    daemon = Daemon(processes, site, prelude=STEPPED_CLOCK, cwd=tmp_path).ready()
    with (
        Estimates(mosquitto.port) as estimates,
        transmitting(mosquitto.url, "yard", "dock", alter=dock_has_no_clocks),
    ):
        before = estimates.next()
        for offset_s in (30 * 86_400, -3600, 0):
            step_to(offset_s)
            estimates.next(lambda e, s=offset_s: is_right(e) and abs(age_s(e) + s) < 30, "dock", 2)
            after = estimates.next()
            assert ids(after) == ids(before)
            assert 0 < age_s(after) < 30
    assert daemon.metric("windows_total") < 2000


def test_a_solve_that_throws_hangs_or_crawls_costs_only_its_own_area(
    processes, mosquitto, tmp_path
):
    site = write_site(tmp_path, mosquitto.url, "yard", "dock")
    daemon = Daemon(processes, site, prelude=FAULTY_SOLVER, cwd=tmp_path).ready()
    with Estimates(mosquitto.port) as estimates, transmitting(mosquitto.url, "yard", "dock"):
        before = estimates.next(count=2)
        for errors, fault in enumerate(["throw", "hang"], start=1):
            (tmp_path / f"{fault}.fault").touch()
            wait_for(lambda n=errors: daemon.metric("windows_total", status="error") == n, fault)
            after = estimates.next()
            assert after["warm"]
            assert ids(after) == ids(before)
        reasons = [e["reason"] for e in estimates.of() if e["status"] == "error"]
        assert "AssertionError" in reasons[0]
        assert "given up" in reasons[1]

        skipped = daemon.metric("windows_skipped_total", area="yard")
        (tmp_path / "crawl.fault").touch()
        wait_for(lambda: daemon.metric("windows_skipped_total", area="yard") > skipped + 5, "skips")
        assert age_s(estimates.next()) < 10
    assert daemon.metric("windows_total", area="dock", status="error") == 0
    assert daemon.metric("windows_total", area="dock") > daemon.metric("windows_total", area="yard")
    daemon.stop()  # though one thread hangs on
