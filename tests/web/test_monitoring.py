"""deploy/prometheus and deploy/grafana, and a real Prometheus and browser that watch the demo."""

import json
import math
import re
import subprocess
from urllib.parse import urlencode

import yaml
from playwright.sync_api import expect

from fusiond.service.web.catalogue import METRICS
from testbed.programs import FUSIOND, ROOT, free_port, http_get, need_program, wait_for

PROMETHEUS = ROOT / "deploy" / "prometheus"
GRAFANA = ROOT / "deploy" / "grafana"
DASHBOARD = json.loads((GRAFANA / "dashboards" / "fusiond.json").read_text())
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]


def load(path):
    return yaml.safe_load(path.read_text())


RULES = [rule for group in load(PROMETHEUS / "alerts.yml")["groups"] for rule in group["rules"]]


def test_promtool_accepts_the_configuration_and_the_alerts_pass_their_tests():
    for words in ("check config prometheus.yml", "test rules alerts.test.yml"):
        command = [need_program("promtool"), *words.split()]
        done = subprocess.run(command, cwd=PROMETHEUS, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_each_alert_is_tested_documented_and_reads_metrics_that_exist():
    tests = (PROMETHEUS / "alerts.test.yml").read_text()
    manual = (ROOT / "docs" / "dashboards.md").read_text()
    for rule in RULES:
        assert rule["alert"] in tests
        assert f"`{rule['alert']}`" in manual
        assert set(re.findall(r"fusiond_(\w+)", rule["expr"])) <= METRICS.keys()


def test_panels_have_their_own_ids_and_places_and_follow_the_variables():
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(DASHBOARD["panels"])
    cells = [
        (x, y)
        for place in (panel["gridPos"] for panel in DASHBOARD["panels"])
        for x in range(place["x"], place["x"] + place["w"])
        for y in range(place["y"], place["y"] + place["h"])
    ]
    assert sorted(cells) == [(x, y) for x in range(24) for y in range(len(cells) // 24)]
    assert [each["name"] for each in DASHBOARD["templating"]["list"]] == ["datasource", "area"]
    for panel in PANELS:
        assert panel["datasource"]["uid"] == "${datasource}"
        assert all('area="$area"' in target["expr"] for target in panel["targets"])
        # Without it, Grafana takes an XY chart's options for those of an old version.
        assert panel["pluginVersion"]


def test_grafana_is_told_how_often_prometheus_scrapes():
    (source,) = load(GRAFANA / "provisioning" / "datasources" / "prometheus.yml")["datasources"]
    interval = load(PROMETHEUS / "prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == interval


class Prometheus:
    """On the shipped configuration, with another address and shorter intervals."""

    def __init__(self, processes, target):
        config = load(PROMETHEUS / "prometheus.yml")
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(PROMETHEUS / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [target]
        path = processes.folder / "prometheus.yml"
        path.write_text(yaml.safe_dump(config))
        self.address = f"127.0.0.1:{free_port()}"
        processes.start(
            need_program("prometheus"),
            f"--config.file={path}",
            f"--storage.tsdb.path={processes.folder / 'series'}",
            f"--web.listen-address={self.address}",
        )
        wait_for(lambda: http_get(f"http://{self.address}/-/ready")[0] == 200, "Prometheus")

    def ask(self, route, **parameters):
        status, text = http_get(f"http://{self.address}/api/v1/{route}?{urlencode(parameters)}")
        assert status == 200, f"{parameters}: {text}"
        return json.loads(text)["data"]

    def series(self, target, area):
        """The labels of each series for which a panel's query gives a number."""
        query = target["expr"].replace("$area", area).replace("$__rate_interval", "20s")
        found = self.ask("query", query=query)["result"]
        return [each["metric"] for each in found if math.isfinite(float(each["value"][1]))]


def is_filled(panel, results):
    if not all(results):
        return False
    for target, found in zip(panel["targets"], results, strict=True):
        named_in_legend = set(re.findall(r"{{(\w+)}}", target.get("legendFormat", "")))
        assert all(named_in_legend <= labels.keys() for labels in found), panel["title"]
    if panel["type"] not in ("geomap", "xychart"):
        return True
    # Their columns are merged into rows by their labels, so those must be the same.
    rows = [{tuple(sorted(labels.items())) for labels in found} for found in results]
    kinds = {label for labels in results[0] for label in labels}
    return all(each == rows[0] for each in rows) and kinds == {"name", "sensor", "transmitter"}


def test_the_demo_fills_the_map_and_every_panel(processes, page):
    address = f"127.0.0.1:{free_port()}"
    processes.start(*FUSIOND, "demo", "--no-browser", "--listen", address)
    prometheus = Prometheus(processes, address)
    wait_for(lambda: http_get(f"http://{address}/readyz")[0] == 200, "the demo", timeout_s=240)

    page.goto(f"http://{address}/")
    for shown in (".transmitter-pin", ".ellipse-shape", ".sensor-pin .sound", ".truth-pin"):
        expect(page.locator(shown).first).to_be_visible()
    page.goto("about:blank")

    variable = DASHBOARD["templating"]["list"][1]["query"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable).groups()
    (area,) = wait_for(
        lambda: prometheus.ask(f"label/{label}/values", **{"match[]": metric}), "the first scrape"
    )
    for panel in PANELS:
        wait_for(
            lambda panel=panel: is_filled(
                panel, [prometheus.series(target, area) for target in panel["targets"]]
            ),
            f"data in the panel {panel['title']!r}",
        )

    def health_of_rules():
        groups = prometheus.ask("rules")["groups"]
        return [rule["health"] for group in groups for rule in group["rules"]]

    wait_for(lambda: health_of_rules() == ["ok"] * len(RULES), "each alert to be evaluated")
