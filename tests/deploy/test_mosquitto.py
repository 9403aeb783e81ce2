"""deploy/mosquitto on a real mosquitto. Only its paths and ports are changed."""

import getpass
import json
import shutil
import subprocess

import pytest

from fusiond.formats.sources.registry import FORMATS
from sensor_sim import Fleet
from testbed.listener import Listener
from testbed.programs import (
    FUSIOND,
    ROOT,
    SENSOR_SIM,
    Processes,
    free_port,
    listening,
    need_program,
    run_fusiond,
    wait_for,
)
from tests.support.foreign_messages import messages

SHIPPED = ROOT / "deploy" / "mosquitto"
USERS = ("fusiond", "viewer", "simulator", "lorawan", "north", "south")
ROW = "2026-03-14, 09:26:50, 433000000, 435000000, 2000000.00, 1, -20, -20\n"


def make_certificates(folder, *names):
    need_program("openssl")
    subprocess.run([SHIPPED / "make-certificates", folder, *names], check=True)


class Gateway:
    def __init__(self, folder):
        self.folder, self.port, self.tls_port = folder, free_port(), free_port()
        self.plain_port = free_port()
        self.ca_file = folder / "ca.crt"
        make_certificates(folder / "certs", "old-name")
        shutil.copy(folder / "certs/ca.crt", self.ca_file)
        # A renewal, which the authority that the sensors already hold must cover.
        make_certificates(folder / "certs", "gateway.local", "127.0.0.1")
        (folder / "passwords").write_text("".join(f"{user}:{user}-word\n" for user in USERS))
        subprocess.run([need_program("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
        for user in USERS:
            (folder / user).write_text(f"{user}-word\n")
        shutil.copy(SHIPPED / "fusiond.acl", folder)
        settings = (
            (SHIPPED / "fusiond.conf")
            .read_text()
            .replace("/etc/mosquitto", str(folder))
            .replace("listener 1883", f"listener {self.port}")
            .replace("listener 1884", f"listener {self.plain_port} 127.0.0.1")
            .replace("listener 8883", f"listener {self.tls_port} 127.0.0.1")
        )
        (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{settings}")

    def url(self, user):
        return f"mqtts://{user}@127.0.0.1:{self.tls_port}"

    def login(self, user):
        return [
            "--mqtt",
            self.url(user),
            "--password-file",
            self.folder / user,
            "--ca-file",
            self.ca_file,
        ]

    def listen(self, user):
        return Listener(self.port, "#", user, f"{user}-word")

    def publish(self, user, topic, password=None):
        """Over TLS. It returns once the broker has taken the message or dropped it."""
        login = ["-u", user, "-P", password or f"{user}-word"] if user else []
        address = ["-h", "127.0.0.1", "-p", str(self.tls_port), "--cafile", self.ca_file]
        command = [
            need_program("mosquitto_pub"),
            *address,
            *login,
            "-q",
            "1",
            "-t",
            topic,
            "-m",
            "-70",
        ]
        return subprocess.run(command, capture_output=True, timeout=60).returncode == 0

    def heard(self, reader, attempts):
        """Which of these (user, topic) attempts reach the reader."""
        last = "fusiond/status/last"
        with self.listen(reader) as listener:
            for user, topic in [*attempts, ("fusiond", last)]:
                assert self.publish(user, topic)
            wait_for(lambda: (last, b"-70") in listener.messages, "the last message")
        return [topic for topic, payload in listener.messages[:-1] if payload == b"-70"]


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    gateway = Gateway(tmp_path_factory.mktemp("gateway"))
    with Processes(gateway.folder) as started:
        started.start(need_program("mosquitto"), "-c", gateway.folder / "mosquitto.conf")
        wait_for(lambda: listening(gateway.tls_port), "mosquitto")
        yield gateway


def topic_of(format_name, sensor):
    return messages(format_name, {sensor: -70}, "")[0][0]


def test_nobody_gets_in_without_the_right_password(gateway):
    assert gateway.publish("north", "fusiond/yard/rss/north")
    assert not gateway.publish("north", "fusiond/yard/rss/north", password="guess")
    assert not gateway.publish(None, "fusiond/yard/rss/north")


def test_a_sensor_publishes_only_as_itself(gateway):
    formats = ("native", "rtl_433", "espresense", "openmqttgateway")
    own, others = ([topic_of(name, sensor) for name in formats] for sensor in ("north", "south"))
    others += ["fusiond/yard/estimate", "fusiond/status", topic_of("chirpstack", "north")]
    assert gateway.heard("fusiond", [("north", topic) for topic in own + others]) == own


def test_a_node_without_tls_logs_in_and_only_nodes_get_espresense_s_shared_settings(gateway):
    shared = "espresense/settings/irk:00/config"
    with Listener(
        gateway.plain_port, "espresense/settings/+/config", "south", "south-word"
    ) as node:
        assert gateway.heard("viewer", [("north", shared)]) == []
        wait_for(lambda: node.messages == [(shared, b"-70")], "the setting")


def test_the_daemon_hears_both_lorawan_servers(gateway):
    topics = [topic_of(name, "roof") for name in ("chirpstack", "things_stack")]
    assert gateway.heard("fusiond", [("lorawan", topic) for topic in topics]) == topics


def test_the_daemon_may_read_every_formats_default_topic():
    rules = (SHIPPED / "fusiond.acl").read_text().splitlines()
    for topic in filter(None, (decoder.DEFAULT_TOPIC for decoder in FORMATS.values())):
        assert f"topic read {topic}" in rules


def test_a_viewer_reads_results_and_nothing_else_and_writes_nothing(gateway):
    attempts = [
        ("fusiond", "fusiond/yard/estimate"),
        ("north", "fusiond/yard/rss/north"),
        ("viewer", "fusiond/barn/estimate"),
    ]
    assert gateway.heard("viewer", attempts) == ["fusiond/yard/estimate"]
    assert gateway.heard("fusiond", [("viewer", "fusiond/yard/rss/viewer")]) == []


def test_a_sensor_reads_no_results(gateway):
    own = "home/north/commands/MQTTtoBT/config"
    with gateway.listen("north") as listener:
        gateway.publish("fusiond", "fusiond/yard/estimate")
        gateway.publish("north", own)
        wait_for(lambda: listener.messages, "its own topic")
    assert listener.messages == [(own, b"-70")]


def test_feed_gets_in_as_its_user_and_trusts_only_its_authority(gateway, tmp_path):
    feed = ("feed", "--band", "433M:435M", "--area", "yard", *gateway.login("north"))
    with gateway.listen("fusiond") as listener:
        assert run_fusiond(*feed, input=ROW).returncode == 0
        wait_for(lambda: "fusiond/yard/rss/north" in dict(listener.messages), "the sample")
    make_certificates(tmp_path, "127.0.0.1")
    stranger = run_fusiond(*feed, "--ca-file", tmp_path / "ca.crt", input=ROW)
    assert "certificate verify failed" in stranger.stderr
    wrong = run_fusiond(*feed, "--password-file", gateway.folder / "viewer", input=ROW)
    assert "refuses us: Not authorized" in wrong.stderr


def test_the_daemon_works_within_its_rights_with_systemds_credential(gateway, processes, tmp_path):
    site = Fleet("paper-s1", speed=5).site_text(
        gateway.url("fusiond"), ca_file=str(gateway.ca_file)
    )
    (tmp_path / "site.toml").write_text(f'{site}\n[http]\nlisten = "127.0.0.1:{free_port()}"\n')
    shutil.copy(gateway.folder / "fusiond", tmp_path / "mqtt-password")
    processes.start(
        "env", f"CREDENTIALS_DIRECTORY={tmp_path}", *FUSIOND, "run", tmp_path / "site.toml"
    )
    processes.start(*SENSOR_SIM, "paper-s1", "--speed", "5", *gateway.login("simulator"))
    with gateway.listen("viewer") as listener:

        def count():
            return json.loads(dict(listener.messages).get("fusiond/s1/estimate", "{}")).get("count")

        wait_for(lambda: count() == 2, "an estimate", timeout_s=240)
        assert dict(listener.messages)["fusiond/status"] == b"online"
