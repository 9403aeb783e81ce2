import re
import shlex
import subprocess
import sys

import pytest

from fusiond.config.secrets import CREDENTIAL_NAME
from testbed.listener import Listener
from testbed.programs import ROOT, need_program, wait_for

UNITS = ROOT / "deploy" / "systemd"


@pytest.fixture
def installed(tmp_path):
    """The units, with /opt/fusiond/bin moved to a folder that runs this checkout."""
    program = tmp_path / "fusiond"
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m fusiond "$@"\n')
    program.chmod(0o755)
    for unit in UNITS.iterdir():
        (tmp_path / unit.name).write_text(
            unit.read_text().replace("/opt/fusiond/bin", str(tmp_path))
        )
    return tmp_path


def analyze(*words):
    return subprocess.run([need_program("systemd-analyze"), *words], capture_output=True, text=True)


@pytest.mark.parametrize("name", ["fusiond.service", "fusiond@.service", "fusiond-feed.service"])
def test_systemd_has_no_complaint(installed, name):
    verified = analyze("verify", installed / name)
    # An unknown key is only a warning, and this machine's own units may draw some too.
    assert verified.returncode == 0, verified.stderr
    assert name not in verified.stderr + verified.stdout
    assert f"\nLoadCredential={CREDENTIAL_NAME}:" in (installed / name).read_text()


def test_the_daemons_exposure_is_at_most_1_5_of_10():
    rated = analyze("security", "--offline=true", "--threshold=15", UNITS / "fusiond.service")
    assert rated.returncode == 0, rated.stdout + rated.stderr


def test_the_feed_units_pipeline_publishes(installed, processes, mosquitto):
    unit = (installed / "fusiond-feed.service").read_text()
    variables = dict(re.findall(r'^Environment="(\w+)=(.*)"$', unit, re.MULTILINE))
    command = shlex.split(re.search(r"^ExecStart=(.*)$", unit, re.MULTILINE)[1].replace("$$", "$"))
    variables["SWEEP"] = "echo 2026-03-14, 09:26:50, 433000000, 435000000, 2000000.00, 1, -20, -20"
    variables["FEED"] = re.sub(
        "mqtts://north@.*", f"mqtt://north@127.0.0.1:{mosquitto.port}", variables["FEED"]
    )
    with Listener(mosquitto.port, "#") as listener:
        processes.start("env", *map("=".join, variables.items()), *command)
        wait_for(lambda: listener.messages, "a sample")
    assert listener.messages == [("fusiond/yard/rss/north", b'{"rss_dbm":-30.97}')]  # 8% of it
