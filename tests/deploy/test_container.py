"""What can be checked of deploy/container without a container engine."""

import getpass
import json
import re
import subprocess
import sys
import tomllib
from pathlib import PurePosixPath
from urllib.parse import urlsplit

import yaml

from fusiond.config.reader import load_site
from sensor_sim import Fleet
from testbed.listener import Listener
from testbed.programs import (
    FUSIOND,
    ROOT,
    SENSOR_SIM,
    free_port,
    listening,
    need_program,
    wait_for,
)

FOLDER = ROOT / "deploy" / "container"
COMPOSE = yaml.safe_load((FOLDER / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (FOLDER / "Dockerfile").read_text().replace("\\\n", "")


def instruction(name):
    """The last one's JSON array."""
    return json.loads(re.findall(rf"^{name} .*?(\[.*)$", DOCKERFILE, re.MULTILINE)[-1])


def mounted(service, inside):
    """The file of this checkout that a service sees at that path."""
    for mount in SERVICES[service]["volumes"]:
        source, target = mount.split(":")[:2]
        if PurePosixPath(inside).is_relative_to(target):
            return FOLDER / source / PurePosixPath(inside).relative_to(target)
    raise AssertionError(f"{service} has nothing mounted at {inside}")


def test_the_image_is_given_all_that_the_wheel_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    copied = {source for line in lines for source in line.split()}
    let_in = re.findall(r"^!(.*)", (FOLDER / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert {"pyproject.toml", project["project"]["readme"], *packages} <= copied == set(let_in)
    context = FOLDER / SERVICES["fusiond"]["build"]["context"]
    assert all((context / path).exists() for path in copied)
    assert (context / SERVICES["fusiond"]["build"]["dockerfile"]).samefile(FOLDER / "Dockerfile")
    for program in (instruction("ENTRYPOINT"), SERVICES["simulator"]["entrypoint"]):
        assert program[0] in project["project"]["scripts"]


def test_every_mount_exists_and_every_port_is_on_loopback():
    for service in SERVICES.values():
        for source, *_, mode in (mount.split(":") for mount in service.get("volumes", [])):
            assert source in COMPOSE["volumes"] or ((FOLDER / source).exists() and mode == "ro")
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_the_services_find_each_other_and_their_files():
    def is_served(host, port):
        return any(each.endswith(f":{port}") for each in SERVICES[host]["ports"])

    def read(service, inside):
        return yaml.safe_load(mounted(service, inside).read_text())

    site = load_site(mounted("fusiond", instruction("CMD")[1]))
    assert is_served(site.broker.host, site.broker.port)
    [job] = read("prometheus", "/etc/prometheus/prometheus.yml")["scrape_configs"]
    assert job["static_configs"][0]["targets"] == [f"fusiond:{site.http.port}"]
    assert site.http.host == "0.0.0.0"
    provisioning = "/etc/grafana/provisioning"
    [source] = read("grafana", f"{provisioning}/datasources/prometheus.yml")["datasources"]
    assert is_served(*urlsplit(source["url"]).netloc.split(":"))
    [provider] = read("grafana", f"{provisioning}/dashboards/fusiond.yml")["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert mounted("grafana", home) in mounted("grafana", provider["options"]["path"]).iterdir()


def test_the_site_file_is_the_simulators():
    simulated = tomllib.loads(Fleet(SERVICES["simulator"]["command"][0]).site_text())
    assert tomllib.loads((FOLDER / "site/site.toml").read_text())["areas"] == simulated["areas"]


def test_the_containers_commands_work_together_outside_containers(processes, tmp_path):
    mqtt_port, http_port = free_port(), free_port()

    def on_loopback(text):
        text = text.replace("mosquitto:1883", f"127.0.0.1:{mqtt_port}")
        text = text.replace(
            "listener 1883", f"user {getpass.getuser()}\nlistener {mqtt_port} 127.0.0.1"
        )
        return re.sub(r"[\d.]+:9469", f"127.0.0.1:{http_port}", text)

    def healthy():
        check = [sys.executable, *map(on_loopback, instruction("HEALTHCHECK")[1:])]
        return subprocess.run(check, capture_output=True).returncode == 0

    command, site = instruction("CMD")
    settings = mounted("mosquitto", "/mosquitto/config/mosquitto.conf")
    for file in (mounted("fusiond", site), settings):
        (tmp_path / file.name).write_text(on_loopback(file.read_text()))
    assert not healthy()
    processes.start(need_program("mosquitto"), "-c", tmp_path / settings.name)
    wait_for(lambda: listening(mqtt_port), "mosquitto")
    processes.start(*FUSIOND, command, tmp_path / "site.toml")
    processes.start(*SENSOR_SIM, *map(on_loopback, SERVICES["simulator"]["command"]))
    with Listener(mqtt_port, "fusiond/+/estimate") as listener:
        wait_for(lambda: any(json.loads(m[1])["count"] for m in listener.messages), "a count", 240)
    wait_for(healthy, "the health check")
