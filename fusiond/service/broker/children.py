"""The two programs that can serve as the embedded broker, each as a child process."""

import base64
import ctypes
import getpass
import hashlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path
from typing import Protocol

import iotcore

from fusiond import limits
from fusiond.config.secrets import broker_password
from fusiond.config.site import Broker
from fusiond.errors import InputError

# Twice our limit, so that a payload just past it is counted, not only disconnected.
_PACKET_BYTES = 2 * limits.PAYLOAD_BYTES
_SET_PARENT_DEATH_SIGNAL = 1  # of prctl
_HASH_ROUNDS = 101

# rumqttd keeps a log of past messages for each subscribed filter, by default a gigabyte.
_RUMQTTD_SETTINGS = """
id = 0

[router]
max_connections = 10000
max_outgoing_packet_count = 200
max_segment_size = 262144
max_segment_count = 8

[v4.1]
name = "fusiond"
listen = {listen}
next_connection_delay_ms = 1

[v4.1.connections]
connection_timeout_ms = 60000
max_payload_size = {payload_bytes}
max_inflight_count = 100
dynamic_filters = true
"""


class Child(Protocol):
    """Each is started with a private folder for its settings, which may hold the password."""

    name: str
    limits: str

    def problem(self) -> str | None:
        """Why it has ended, if it has."""

    def stop(self) -> None: ...


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


class Mosquitto:
    name = "mosquitto"
    limits = "MQTT 3.1, 3.1.1 and 5; no TLS; packets of 2 MiB; retained messages go at a restart"

    def __init__(self, program: str, broker: Broker, folder: Path) -> None:
        """Start it on the main thread: it ends with the thread that has started it."""
        lines = [
            f"listener {broker.port} {_address(broker)}",
            f"max_packet_size {_PACKET_BYTES}",
            "max_queued_messages 100000\nmax_queued_bytes 67108864\nset_tcp_nodelay true",
            "log_dest stderr\nlog_type error\nlog_timestamp false\nconnection_messages false",
            f"allow_anonymous {json.dumps(broker.username is None)}",
        ]
        if os.geteuid() == 0:  # or it would become a user that cannot read its settings
            lines.append(f"user {getpass.getuser()}")
        if broker.username is not None:
            if ":" in broker.username:
                raise OSError("it takes no user name with a colon")
            (folder / "passwords").write_text(f"{broker.username}:{_hashed(_password(broker))}\n")
            (folder / "passwords").chmod(0o600)
            lines.append(f"password_file {folder / 'passwords'}")
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n", encoding="utf-8")
        self._log = folder / "mosquitto.log"
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        with self._log.open("wb") as sink:
            self._process = subprocess.Popen(
                [program, "-c", folder / "mosquitto.conf"],
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=sink,
                env={key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"},
                start_new_session=True,  # so that it outlives Ctrl-C, until we have said `offline`
                preexec_fn=prctl and (lambda: prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)),
            )

    def problem(self) -> str | None:
        if self._process.poll() is None:
            return None
        said = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return said or f"it ended with status {self._process.returncode}"

    def stop(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(1)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


class Rumqttd:
    name = "rumqttd"
    limits = (
        "MQTT 3.1.1 only, so not ChirpStack; no keep-alive of 0; no /, +, # or $ in a client id; "
        "a topic whose first character is not ASCII makes it restart. "
        "Install mosquitto to lift these"
    )

    def __init__(self, broker: Broker, folder: Path) -> None:
        address = f"[{broker.host}]" if ":" in broker.host else _address(broker)
        listen = json.dumps(f"{address}:{broker.port}")
        text = _RUMQTTD_SETTINGS.format(listen=listen, payload_bytes=_PACKET_BYTES)
        if broker.username is not None:
            words = broker.username, _password(broker)
            text += "auth = {{ {} = {} }}\n".format(
                *(json.dumps(x, ensure_ascii=False) for x in words)
            )
        (path := folder / "rumqttd.toml").write_text(text, encoding="utf-8")
        try:
            self._child = iotcore.Broker(config_path=str(path)).start(timeout=30)
        except RuntimeError as error:
            raise OSError(str(error)) from None
        finally:
            path.unlink()

    def problem(self) -> str | None:
        return None if self._child.is_running else "it has ended"

    def stop(self) -> None:
        self._child.stop()


def check_port(broker: Broker) -> None:
    """Raises OSError if it is taken. Another broker there would pass for ours."""
    family = socket.AF_INET6 if ":" in broker.host else socket.AF_INET
    socket.create_server((_address(broker), broker.port), family=family).close()


def _address(broker: Broker) -> str:
    return broker.host if ":" in broker.host else socket.gethostbyname(broker.host)


def _password(broker: Broker) -> str:
    password = broker_password(broker)
    if not password or not password.isprintable():
        raise InputError("the embedded broker has a username but no printable password")
    return password


def _hashed(password: str) -> str:
    """As mosquitto_passwd writes it."""
    salt = os.urandom(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return f"$7${_HASH_ROUNDS}$" + "$".join(base64.b64encode(x).decode() for x in (salt, digest))
