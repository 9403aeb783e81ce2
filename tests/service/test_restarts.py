"""State across kills, reloads and instances."""

import json
import os
import random
import shutil
import signal
import socket
import tempfile
from pathlib import Path

from fusiond.service.storage.state import SavePlan, slug
from testbed.daemon import Daemon, Estimates, ids, is_right, send, transmitting, write_site
from testbed.listener import Listener
from testbed.programs import ROOT, run_fusiond, wait_for

STATE = 'state_dir = "state"'
# Every write to a file then fails as it does on a full disk. The log goes through a pipe.
FULL_DISK = """
import os, resource, subprocess
from fusiond.estimator.api import warm_up
warm_up()
os.dup2(subprocess.Popen(["cat"], stdin=subprocess.PIPE).stdin.fileno(), 2)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def first_solved(estimates, after, area="yard"):
    return wait_for(lambda: [e for e in estimates.of(area, after) if e["count"]], "an estimate")[0]


def test_after_kill_9_it_resumes_warm_from_its_state(processes, mosquitto, tmp_path):
    site = write_site(tmp_path, mosquitto.url, top=STATE)
    state = tmp_path / "state" / "yard.json"
    with Estimates(mosquitto.port) as estimates, transmitting(mosquitto.url):
        daemon = Daemon(processes, site, "--record", tmp_path / "tape").ready()
        before = estimates.next(count=4)
        with Listener(mosquitto.port, "fusiond/status") as status:
            daemon.process.kill()
            wait_for(lambda: ("fusiond/status", b"offline") in status.messages, "the will")
        send(mosquitto.port, ("fusiond/yard/estimate", ""), retain=True)  # only the file is left
        wait_for(lambda: estimates.messages[-1][1] == b"", "the clearing")
        tape = tmp_path / "tape" / "samples.csv"
        tape.write_bytes(tape.read_bytes()[:-12])
        assert json.loads(state.read_text())["version"] == 4

        after = len(estimates.messages)
        daemon = Daemon(processes, site, "--record", tmp_path / "tape")
        assert first_solved(estimates, after)["warm"]
        resumed = estimates.next()
        assert ids(resumed) == ids(before)
        assert abs(resumed["alpha"] - before["alpha"]) < 0.2
        daemon.stop()
    replay = run_fusiond("replay", site, tape)
    assert replay.returncode == 0
    assert "the row is cut short" in replay.stderr
    assert sum(is_right(json.loads(line)) for line in replay.stdout.splitlines()) >= 4


def test_corrupt_state_is_set_aside_and_newer_state_is_left_alone(processes, mosquitto, tmp_path):
    areas = "cut", "junk", "newer", "yard"
    site = write_site(tmp_path, mosquitto.url, *areas, top=STATE)
    folder = tmp_path / "state"
    folder.mkdir()
    contents = {
        "cut": '{"version": 1, "end_s": 17',
        "junk": '{"version": 1, "end_s": 17, "solver": {"what": "ever"}}',
        "newer": '{"version": 99, "anything": []}',
    }
    for area, text in contents.items():
        (folder / f"{area}.json").write_text(text)
    shutil.copy(ROOT / "tests" / "fixtures" / "state-v1.json", folder / "yard.json")
    with Estimates(mosquitto.port) as estimates, transmitting(mosquitto.url, *areas):
        daemon = Daemon(processes, site).ready()
        for area in areas:
            estimates.next(area=area)
        daemon.stop()
    assert sorted(entry["area"] for entry in daemon.events("state_corrupt")) == ["cut", "junk"]
    assert [entry["area"] for entry in daemon.events("state_restored")] == ["yard"]
    for area in ("cut", "junk"):
        assert (folder / f"{area}.corrupt").read_text() == contents[area]
        assert json.loads((folder / f"{area}.json").read_text())["version"] == 4
    assert (folder / "newer.json").read_text() == contents["newer"]


def test_state_is_written_rarely_even_if_the_tracks_never_settle():
    plan, rng = SavePlan("yard", 0.0), random.Random(1)
    assert sum(plan.wants(rng.random(), float(second)) for second in range(3600)) <= 2 * 60 + 6
    steady = SavePlan("yard", 0.0)
    assert 59 <= sum(steady.wants("same", float(second)) for second in range(3600)) <= 61
    assert steady.wants("a new track", 3600.0)


def test_a_name_never_becomes_a_path():
    names = ["..", ".", "a/b", "a\\b", "a%2Fb", "é" * 128, "é" * 127 + "e", "a.json"]
    slugs = {slug(name) for name in names}
    assert len(slugs) == len(names)
    assert not any(set(text) & set("/\\.+#") or len(text) > 100 for text in slugs)


def test_a_full_disk_stops_neither_estimates_nor_metrics(processes, mosquitto, tmp_path):
    site = write_site(tmp_path, mosquitto.url, top=STATE)
    with Estimates(mosquitto.port) as estimates, transmitting(mosquitto.url):
        daemon = Daemon(processes, site, "--record", tmp_path / "tape", prelude=FULL_DISK).ready()
        for what in ("state", "recording"):
            wait_for(lambda what=what: daemon.metric("write_failures_total", file=what), what)
        estimates.next(count=3)
        assert daemon.metric("transmitters") == 2
        assert daemon.logged("write_failed")["cause"]
        daemon.stop()
    assert not list((tmp_path / "state").iterdir())


def test_sighup_reloads_and_a_bad_file_changes_nothing(processes, mosquitto, tmp_path):
    site = write_site(tmp_path, mosquitto.url, "yard", "gone", "changed")
    with (
        tempfile.TemporaryDirectory() as short,  # a socket's path has about 100 characters
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        Estimates(mosquitto.port) as estimates,
        transmitting(mosquitto.url, "yard", "gone", "changed", "new"),
    ):
        systemd.bind(str(Path(short) / "notify"))
        systemd.settimeout(120)
        variables = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "2000000"}
        daemon = Daemon(processes, site, env=os.environ | variables)

        def notified():
            while (message := systemd.recv(4096)) == b"WATCHDOG=1":
                pass
            return message

        assert systemd.recv(4096) == b"READY=1"
        assert [systemd.recv(4096) for _ in range(2)] == [b"WATCHDOG=1"] * 2
        before = {area: estimates.next(area=area) for area in ("yard", "changed")}

        site.write_text(site.read_text().replace("window_s", "windows_s"))
        daemon.process.send_signal(signal.SIGHUP)
        assert notified().startswith(b"RELOADING=1\nMONOTONIC_USEC=")
        assert notified() == b"READY=1"
        assert "did you mean window_s" in daemon.logged("reload_failed")["cause"]
        assert daemon.metric("reload_failed") == 1
        estimates.next(area="gone")

        write_site(tmp_path, mosquitto.url, "yard", "changed", "new")
        site.write_text(
            site.read_text().replace("[areas.changed]", "[areas.changed]\nwait_s = 0.6")
        )
        after = len(estimates.messages)
        daemon.process.send_signal(signal.SIGHUP)
        assert [notified()[:7] for _ in range(2)] == [b"RELOADI", b"READY=1"]
        assert daemon.logged("reloaded")["unchanged"] == 1
        estimates.next(area="new")
        for area in ("yard", "changed"):
            assert ids(estimates.next(area=area)) == ids(before[area])
            assert all(e["warm"] for e in estimates.of(area, after) if e["count"])
        assert 'area="gone"' not in daemon.get("/metrics")[1]
        assert daemon.metric("broker_connections_total") == 1
        daemon.process.terminate()
        assert notified() == b"STOPPING=1"


def test_instances_share_a_site_hand_areas_over_and_report_a_clash(processes, mosquitto, tmp_path):
    site = write_site(tmp_path, mosquitto.url, "yard", "dock")
    with (
        Estimates(mosquitto.port) as estimates,
        Listener(mosquitto.port, "fusiond/status/#") as status,
        transmitting(mosquitto.url, "yard", "dock"),
    ):
        yard, dock = (Daemon(processes, site, "--area", area) for area in ("yard", "dock"))
        estimates.next(area="yard")
        before = estimates.next(area="dock", count=3)
        assert {topic for topic, _ in status.messages} == {
            "fusiond/status/yard",
            "fusiond/status/dock",
        }
        assert 'area="dock"' not in yard.get("/metrics")[1]
        assert yard.metric("area_contested") == dock.metric("area_contested") == 0
        assert len({d.logged("broker_connected")["client_id"] for d in (yard, dock)}) == 2

        dock.stop()
        estimates.next(area="yard")
        after = len(estimates.messages)
        both = Daemon(processes, site, "--area", "dock", "--area", "yard")
        assert first_solved(estimates, after, "dock")["warm"]
        assert ids(estimates.next(area="dock")) == ids(before)
        for instance in (yard, both):
            assert instance.logged("area_has_another_instance")["area"] == "yard"
        assert both.metric("area_contested", area="yard") == 1
        assert both.metric("area_contested", area="dock") == 0
