"""Home Assistant, other clients of the embedded broker, other areas, and other instances."""

import json
import signal
import socket
import subprocess
from collections import Counter

from fusiond.config.shards import Shard
from fusiond.service.web.connections import MOST_CONNECTIONS
from testbed.daemon import Daemon, Estimates, ids, send, transmitting, write_site
from testbed.listener import Listener
from testbed.programs import ROOT, free_port, listening, need_program, wait_for
from tests.support import house

WITHOUT_MOSQUITTO = "import shutil\nshutil.which = lambda *_, **__: None"


def test_home_assistant_gets_the_messages_that_it_has_accepted(processes, mosquitto, tmp_path):
    """The fixture holds what was retained while Home Assistant 2026.2.3 showed the entities."""
    accepted = json.loads((ROOT / "tests/fixtures/home-assistant-2026.2.json").read_text())
    (site := tmp_path / "site.toml").write_text(house.site_text(mosquitto.url))
    phones = house.reports("phone:anna", (6.2, 6.5), "Anna's phone")
    phones += house.reports("phone:passing", (2, 2), "Stranger")

    def kept():
        latest = {
            topic: body
            for topic, body in listener.messages
            if topic in accepted or "/config" in topic
        }
        return {topic: json.loads(body) for topic, body in latest.items() if body}

    def lasting(messages):
        unstable = "origin", "error_m", "status"
        return {t: {k: k in unstable or v for k, v in x.items()} for t, x in messages.items()}

    with Listener(mosquitto.port, "#") as listener:
        daemon = Daemon(processes, site).ready()
        wait_for(
            lambda: send(mosquitto.port, *phones) or lasting(kept()) == lasting(accepted), "it"
        )
        listener.messages.clear()
        send(mosquitto.port, ("homeassistant/status", "online"))
        wait_for(lambda: kept().keys() == accepted.keys(), "all again")

        site.write_text(house.site_text(mosquitto.url, '"phone:anna"'))
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: kept().keys() == {x for x in accepted if "keys" not in x}, "one to go")
        wait_for(lambda: "not_home" in [x.get("presence") for x in kept().values()], "it to leave")
        daemon.stop()
        (tmp_path / "state/fusiond-status.entities").unlink()
        site.write_text(house.site_text(mosquitto.url, ""))
        Daemon(processes, site)
        wait_for(lambda: not any("anna" in topic for topic in kept()), "the other to go")
    assert len(kept()) == 3


def test_entities_of_version_1_are_withdrawn_from_a_broker_that_forgot_them(
    processes, mosquitto, tmp_path
):
    old = ROOT / "tests/fixtures/v1.entities"
    (tmp_path / "state").mkdir()
    (tmp_path / "state/fusiond-status.entities").write_bytes(old.read_bytes())
    (site := tmp_path / "site.toml").write_text(house.site_text(mosquitto.url, '"phone:anna"'))
    gone = {
        (topic, b"") for topic in json.loads(old.read_text())["state_topics"] if "keys" in topic
    }
    assert gone
    with Listener(mosquitto.port, "homeassistant/#") as listener:
        Daemon(processes, site)
        wait_for(lambda: gone <= set(listener.messages), "the tag to go")
        wait_for(lambda: any(b"Anna's phone" in body for _, body in listener.messages), "its name")


def test_the_embedded_mosquitto_takes_ordinary_clients_and_goes_with_a_killed_daemon(
    processes, tmp_path
):
    need_program("mosquitto")
    url = f"mqtt://127.0.0.1:{(port := free_port())}"
    daemon = Daemon(processes, write_site(tmp_path, url, mqtt="embedded = true")).ready()
    assert daemon.logged("embedded_broker")["program"] == "mosquitto"
    send(port, ("étage/temp", "1"))
    publish = [need_program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(port), "-m", "-70"]
    for flags in ("-V", "mqttv5"), ("-V", "mqttv31"), ("-i", "a/b"):
        subprocess.run([*publish, "-t", "fusiond/yard/rss/s01", *flags], check=True)
    wait_for(lambda: daemon.metric("samples_total") == 3, "the samples")
    assert daemon.metric("broker_connections_total") == 1
    daemon.process.kill()
    wait_for(lambda: not listening(port), "the broker to end")


def test_an_embedded_broker_that_routes_nothing_is_started_again(processes, tmp_path):
    site = write_site(tmp_path, f"mqtt://127.0.0.1:{(port := free_port())}", mqtt="embedded = true")
    daemon = Daemon(processes, site, prelude=WITHOUT_MOSQUITTO).ready()
    assert "3.1.1 only" in daemon.logged("embedded_broker")["limits"]
    publish = [need_program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(port), "-m", "1"]
    subprocess.run([*publish, "-t", "étage/temp"], check=False)
    wait_for(lambda: '"embedded_broker_died"' in daemon.process.output, "the restart")
    wait_for(lambda: "connections_total 2" in daemon.get("/metrics")[1], "the new broker")


def test_areas_on_one_topic_ignore_each_others_sensors_and_idle_clients_are_bounded(
    processes, mosquitto, tmp_path
):
    shed = '[areas.shed]\nsensors.Bench = { x = 0, y = 0 }\nsources = [{ format = "espresense" }]'
    (site := tmp_path / "site.toml").write_text(house.site_text(mosquitto.url) + shed)
    daemon = Daemon(processes, site).ready()
    rooms = "bench", "hall", "attic"
    send(mosquitto.port, *[(f"espresense/devices/tag:keys/{x}", '{"rssi": -70}') for x in rooms])
    wait_for(lambda: daemon.metric("samples_rejected_total") == 4, "the reports")
    assert {entry["sensor"] for entry in daemon.events("sample_rejected")} == {"attic"}

    idle = [
        socket.create_connection(("127.0.0.1", daemon.port), 30)
        for _ in range(2 * MOST_CONNECTIONS)
    ]
    assert daemon.get("/healthz")[0] == 200
    assert wait_for(lambda: idle[0].recv(1) == b"", "the oldest to be closed")
    for each in idle:
        each.close()


def test_a_further_shard_takes_its_share_and_nothing_else_moves():
    names = [f"area-{number}" for number in range(3000)]
    two, three = ([[k for k in range(n) if Shard(k, n).owns(x)] for x in names] for n in (2, 3))
    assert all(new in (old, [2]) and len(old) == 1 for old, new in zip(two, three, strict=True))
    assert min(Counter(k for (k,) in three).values()) > 900
    assert [k for (k,) in three[:8]] == [2, 0, 2, 2, 0, 0, 0, 1]


def test_from_two_instances_to_three_each_area_has_one_owner_and_keeps_its_ids(
    processes, mosquitto, tmp_path
):
    names = [f"area-{number}" for number in (0, 1, 2, 7)]
    site, found = write_site(tmp_path, mosquitto.url, *names), []
    with Estimates(mosquitto.port) as estimates, transmitting(mosquitto.url, *names):
        for count in 2, 3:
            daemons = [Daemon(processes, site, "--shard", f"{k}/{count}") for k in range(count)]
            listed = [json.loads(each.ready().get("/api/areas")[1])["areas"] for each in daemons]
            assert sorted(area["name"] for each in listed for area in each) == names
            assert all(listed)
            found.append({name: ids(estimates.next(area=name, count=2)) for name in names})
            assert not any(each.metric("area_contested") for each in daemons)
            for each in daemons:
                each.stop()
    assert found[0] == found[1]
