"""Real programs for tests: finding them, starting them on loopback, and waiting for them."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FUSIOND = (sys.executable, "-m", "fusiond")
SENSOR_SIM = (sys.executable, "-m", "sensor_sim")


def _missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing")


def need_program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or _missing(name)


def need_data(name):
    """A folder of the real measurements, which lie beside the checkout."""
    folder = ROOT.parent / "shared" / "data" / name
    return folder if folder.is_dir() else _missing(f"../shared/data/{name}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, timeout_s=60):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.03)
    return value


def http_get(url):
    """The status and the text; status 0 while nothing listens."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def run_fusiond(*words, **options):
    command = [*FUSIOND, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


class Process(subprocess.Popen):
    """A program whose standard output and error go to one file."""

    def __init__(self, command, log, **options):
        self.log = log
        options.setdefault("stdin", subprocess.DEVNULL)
        with log.open("wb") as sink:
            super().__init__([str(word) for word in command], stdout=sink, stderr=sink, **options)

    @property
    def output(self):
        return self.log.read_text(errors="replace")


class Processes:
    def __init__(self, folder, quiet=False):
        self.folder = folder
        self._quiet = quiet
        self._started = []

    def start(self, *command, **options):
        log = self.folder / f"process-{len(self._started)}.log"
        self._started.append(Process(command, log, **options))
        return self._started[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self._started):
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            if not self._quiet:  # pytest shows this only for a test that failed
                print(f"--- {' '.join(process.args)}\n{process.output[-4000:]}")


class Mosquitto:
    def __init__(self, processes, settings="allow_anonymous true"):
        self._processes = processes
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = processes.folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 0\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        self.process = self._processes.start(need_program("mosquitto"), "-c", self._config)
        wait_for(lambda: listening(self.port), "mosquitto")
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait()
