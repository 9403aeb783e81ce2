"""A broker that is away, hangs, or says no."""

import json
import signal
import subprocess
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import pytest

from fusiond.config.site import Site
from fusiond.service.board import Board
from fusiond.service.broker import outbox
from testbed.daemon import Daemon, Estimates, is_right, transmitting, write_site
from testbed.listener import Listener
from testbed.programs import Mosquitto, free_port, need_program, wait_for

PASSWORD = "correct-horse-9"


def start_s(estimate):
    return datetime.fromisoformat(estimate["window"]["start"]).timestamp()


def test_a_broker_that_is_down_at_first_then_hangs_then_restarts(processes, tmp_path):
    broker = Mosquitto(processes)
    daemon = Daemon(processes, write_site(tmp_path, broker.url, mqtt="keepalive_s = 2"))
    assert broker.url in daemon.logged("broker_unreachable")["problem"]
    status, text = daemon.get("/readyz")
    assert (status, daemon.get("/healthz")[0]) == (503, 200)
    assert "cannot connect" in text
    broker.start()
    daemon.ready()

    with Estimates(broker.port) as estimates, transmitting(broker.url):
        estimates.next()
        broker.process.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: daemon.get("/readyz")[0] == 503, "the hang to be noticed")
            wait_for(lambda: daemon.metric("outbox_estimates") >= 12, "estimates to queue up")
            daemon.logged("broker_lost")
        finally:
            broker.process.send_signal(signal.SIGCONT)
        daemon.ready()
        wait_for(lambda: daemon.metric("outbox_estimates") < 3, "the queue to drain")
        estimates.next(count=2)
    starts_s = sorted({start_s(estimate) for estimate in estimates.of()})
    # A loaded machine may skip a window or two, but the outage of seconds leaves no hole.
    assert max(b - a for a, b in pairwise(starts_s)) < 1.5
    with Listener(broker.port, "fusiond/status") as status:
        wait_for(lambda: status.messages[-1:] == [("fusiond/status", b"online")], "online")

    broker.stop()
    wait_for(lambda: daemon.get("/readyz")[0] == 503, "the loss to be noticed")
    broker.start()
    with Estimates(broker.port) as estimates, transmitting(broker.url):
        assert is_right(estimates.next())
    assert daemon.metric("estimates_dropped_total") == 0
    assert not daemon.events("library_message")


def test_the_outbox_drops_its_oldest_and_sends_again_what_was_not_acknowledged(monkeypatch):
    monkeypatch.setattr(outbox, "MOST_MESSAGES", 3)
    board = Board(Site({}))
    queue = outbox.Outbox(board)
    for number in range(5):
        queue.put(outbox.Outgoing("topic", b"%d" % number))
    assert (board.estimates_dropped, board.outbox_length) == (2, 3)
    sent = []

    def send(_topic, payload, _retain):
        sent.append(payload)
        return len(sent)

    queue.open(send)
    queue.acknowledge(1)
    queue.close()
    queue.open(send)
    assert sent == [b"2", b"3", b"4", b"3", b"4"]
    assert board.outbox_length == 2


def test_a_wrong_password_is_named_and_no_password_is_shown(processes, tmp_path):
    passwords, key, cert = (tmp_path / name for name in ("passwords", "key.pem", "cert.pem"))
    subprocess.run(
        [need_program("mosquitto_passwd"), "-c", "-b", passwords, "hub", PASSWORD], check=True
    )
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [need_program("openssl"), *request.split(), "-keyout", key, "-out", cert],
        check=True,
        capture_output=True,
    )
    broker = Mosquitto(
        processes, f"certfile {cert}\nkeyfile {key}\npassword_file {passwords}"
    ).start()
    (tmp_path / "secret").write_text("wrong-staple-7\n")
    login = 'username = "hub"\npassword_file = "secret"\nca_file = "cert.pem"'
    daemon = Daemon(processes, write_site(tmp_path, f"mqtts://127.0.0.1:{broker.port}", mqtt=login))
    assert "password of user hub" in daemon.logged("broker_refused_login")["problem"]
    shown = [daemon.get(path)[1] for path in ("/readyz", "/metrics", "/api/areas")]
    (tmp_path / "secret").write_text(PASSWORD + "\n")
    daemon.ready()
    everything = "".join([*shown, daemon.get("/metrics")[1], daemon.process.output])
    assert PASSWORD not in everything
    assert "wrong-staple-7" not in everything


def test_a_refused_subscription_is_named(processes, tmp_path):
    # Only mosquitto's dynamic security refuses a subscription; an ACL file just sends nothing.
    need_program("mosquitto")
    plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")]
    if not plugins:
        need_program("mosquitto_dynamic_security.so")
    rules = tmp_path / "rules.json"
    access = {"publishClientSend": True, "publishClientReceive": True, "subscribe": False}
    rules.write_text(json.dumps({"defaultACLAccess": access}))
    settings = f"allow_anonymous true\nplugin {plugins[0]}\nplugin_opt_config_file {rules}"
    daemon = Daemon(processes, write_site(tmp_path, Mosquitto(processes, settings).start().url))
    assert "fusiond/yard/rss/+" in daemon.logged("subscription_refused")["topics"]
    status, text = daemon.get("/readyz")
    assert status == 503
    assert "fusiond/yard/rss/+" in text


def test_the_embedded_broker_asks_for_its_password(processes, tmp_path):
    port = free_port()
    (tmp_path / "secret").write_text(PASSWORD + '"\\')
    login = 'embedded = true\nusername = "hub"\npassword_file = "secret"'
    daemon = Daemon(processes, write_site(tmp_path, f"mqtt://127.0.0.1:{port}", mqtt=login)).ready()
    sample = "fusiond/yard/rss/s01", "-70"
    for wrong in (None, {"username": "hub", "password": "guess"}):
        with pytest.raises(subprocess.CalledProcessError):
            publish_as(wrong, port, *sample)
    publish_as({"username": "hub", "password": PASSWORD + '"\\'}, port, *sample)
    wait_for(lambda: daemon.metric("samples_total") == 1, "the sample")


def publish_as(login, port, topic, payload):
    flags = ["-u", login["username"], "-P", login["password"]] if login else []
    command = [need_program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(port), "-q", "1"]
    subprocess.run([*command, *flags, "-t", topic, "-m", payload], check=True, timeout=30)
