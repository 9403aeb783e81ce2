"""Every fenced example that is not a shell's. A new one is picked up by its language."""

import ast
import itertools
import json
import re
import subprocess
import tomllib

import pytest
import yaml

from fusiond.config.reader import parse_site
from fusiond.config.site import Area
from fusiond.formats.estimate import from_json, to_message
from fusiond.formats.sources.native import NativeDecoder
from fusiond.formats.sources.registry import decoders_for
from fusiond.windows.samples import Sample
from sensor_sim import Fleet
from testbed.programs import ROOT, Mosquitto, free_port, need_program
from tests.support.manual import PAGES, examples, examples_in, name_of

CHECKED = {"sh", "console", "toml", "json", "python", "yaml", "mosquitto"}
NETWORK_MODULES = {"aiomqtt", "paho", "socket", "urllib", "http", "requests", "aiohttp"}


def each_example(language):
    return pytest.mark.parametrize("example", examples_in(language), ids=str)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_an_example_is_in_a_checked_language_or_is_plain_text(page):
    assert [str(each) for each in examples(page) if each.language not in {*CHECKED, "text"}] == []
    assert page.read_text().count("```") == 2 * len(examples(page))


@each_example("toml")
def test_toml_is_a_valid_site_file_or_scenario(example, tmp_path):
    content = tomllib.loads(example.text)
    text = example.text
    if "version" in content or "duration_s" in content:
        fleet = Fleet(content)
        assert fleet.step(0).readings
        text = fleet.site_text()
    elif "areas" not in content:
        text += "\n[areas.yard]\naccept_unlisted = true"
    site = parse_site(text, tmp_path / "site.toml")
    assert all(decoders_for(area) for area in site.areas.values())
    assert [warning for warning in site.warnings if "does not exist" not in warning] == []


@each_example("json")
def test_json_parses_and_an_estimate_or_a_sample_is_what_fusiond_reads(example):
    content = json.loads(example.text)
    first = content[0] if isinstance(content, list) else content
    if "rss_dbm" in first:
        decoded = NativeDecoder("yard").decode("fusiond/yard/rss/north", example.text.encode())
        assert all(isinstance(each, Sample) for each in decoded)
    elif "schema" in first and "window" in first:
        area = Area("yard", {})
        report = from_json(area, example.text.encode())
        assert content.keys() - {"reason"} == to_message(area, report, 0).keys()
        assert content["count"] == len(report.transmitters)


def test_each_json_source_decodes_the_message_that_stands_before_it(tmp_path):
    pairs = itertools.pairwise(examples(ROOT / "docs/sensors.md"))
    names = []
    for message, site in (pair for pair in pairs if pair[0].language == "json"):
        (area,) = parse_site(site.text, tmp_path / "site.toml").areas.values()
        decoder, sensor = decoders_for(area)[-1], next(iter(area.sensors))
        topic = re.search(r'topic = "(.*)"', site.text)[1].format(sensor=sensor)
        samples = list(decoder.decode(topic, message.text.encode()))
        assert {each.sensor for each in samples} == {sensor}
        names.append([each.transmitter for each in samples])
    assert names == [
        ["02:00:5e:10:a4:c7"],
        ["2882343476"],
        ["02:00:5e:10:00:01", "02:00:5e:10:00:02"],
    ]


@pytest.mark.parametrize("page", sorted({each.page for each in examples_in("python")}), ids=name_of)
def test_a_pages_python_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    """An example that talks to the network would reach the reader's own broker: it must compile."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(page):
        if example.language == "python":
            code = compile(ast.parse(example.text), str(example), "exec")
            imported = re.findall(r"^\s*(?:import|from) (\w+)", example.text, re.MULTILINE)
            if not NETWORK_MODULES.intersection(imported):
                exec(code, names)


def promtool(*words):
    done = subprocess.run([need_program("promtool"), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@each_example("yaml")
def test_yaml_parses_and_prometheus_takes_its_own(example, tmp_path):
    content = yaml.safe_load(example.text)
    assert isinstance(content, dict | list)
    (tmp_path / "example.yml").write_text(example.text)
    (tmp_path / "alerts.yml").symlink_to(ROOT / "deploy/prometheus/alerts.yml")
    for key, kind in (("scrape_configs", "config"), ("groups", "rules")):
        if key in content:
            promtool("check", kind, tmp_path / "example.yml")


@each_example("mosquitto")
def test_mosquitto_starts_with_the_settings(example, processes):
    Mosquitto(
        processes, re.sub(r"(?m)^address .*", f"address 127.0.0.1:{free_port()}", example.text)
    ).start()
