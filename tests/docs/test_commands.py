"""Shell examples. Those that work on files alone are run; the others are checked word by word."""

import argparse
import contextlib
import re
import subprocess
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest

import fusiond.cli.main
import sensor_sim.cli
from fusiond.formats.sources.native import NativeDecoder
from fusiond.windows.samples import Sample
from testbed.daemon import Daemon, write_site
from testbed.programs import ROOT
from tests.support.manual import commands, examples, examples_in, name_of, script

SHELL = examples_in("sh", "console")
PROGRAMS = {"fusiond": fusiond.cli.main.main, "sensor-sim": sensor_sim.cli.main}
FILE_COMMANDS = ("init", "check", "replay", "calibrate", "plan")


class Parsed(BaseException):
    """Ends a program once it has accepted its arguments."""


def ours(words):
    """The main function and its arguments, if the command is one of this project's."""
    if words[0] in PROGRAMS:
        return PROGRAMS[words[0]], words[1:]
    if words[0] == "scripts/demo":
        return PROGRAMS["fusiond"], ["demo", *words[1:]]
    return None


@pytest.mark.parametrize("example", SHELL, ids=str)
def test_the_shell_and_our_programs_accept_the_words(example, monkeypatch):
    parse_args = argparse.ArgumentParser.parse_args

    def parse_and_stop(*arguments):
        parse_args(*arguments)
        raise Parsed

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    subprocess.run(["sh", "-n"], input=script(example), text=True, check=True)
    for words in commands(example):
        if program := ours(words):
            with pytest.raises((Parsed, SystemExit)) as ended:
                program[0](program[1])
            assert ended.type is Parsed or ended.value.code == 0, words
        elif words[0].startswith("python") and words[1] == "-m" and "benchmarks" in words[2]:
            source = ROOT.joinpath(*words[2].split("."))
            sources = source.glob("*.py") if source.is_dir() else [source.with_suffix(".py")]
            text = "".join(file.read_text() for file in sources)
            assert [w for w in words[3:] if w.startswith("--") and f'"{w}"' not in text] == []
        elif words[0] == "mosquitto_pub" and "/rss/" in (topic := words[words.index("-t") + 1]):
            decoded = NativeDecoder("yard").decode(topic, words[words.index("-m") + 1].encode())
            assert all(isinstance(each, Sample) for each in decoded)


def works_on_files_at_hand(words):
    """Whether it needs no broker, writes only here, and reads only what the page has made."""
    if not ours(words) or any(word.startswith(("/", "..", "~", "$")) for word in words):
        return False
    if words[0] == "sensor-sim":
        return "--mqtt" not in words and (not words[1].endswith(".toml") or Path(words[1]).exists())
    inputs = [word for word in words if re.search(r"\.(toml|csv|gz)$", word)]
    return words[1:2] == ["init"] or (
        any(command in words[1:2] for command in FILE_COMMANDS)
        and all(Path(word).exists() for word in inputs)
    )


@pytest.mark.parametrize("page", sorted({example.page for example in SHELL}), ids=name_of)
def test_a_pages_commands_on_files_run_from_top_to_bottom(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for example in examples(page):
        for words in commands(example) if example in SHELL else []:
            if works_on_files_at_hand(words):
                main, arguments = ours(words)
                assert main(arguments) == 0, f"{example}: {words}: {capsys.readouterr().err}"


def test_the_daemon_serves_every_address_that_an_example_fetches(processes, mosquitto, tmp_path):
    urls = {
        urlsplit(url)
        for example in SHELL
        for url in re.findall(r"http://(?:127\.0\.0\.1|localhost):9469[^\s'\"]*", example.text)
    }
    daemon = Daemon(processes, write_site(tmp_path, mosquitto.url, "yard", "harbour")).ready()
    assert urls
    for url in urls:
        address = url._replace(netloc=f"127.0.0.1:{daemon.port}").geturl()
        with contextlib.closing(build_opener(ProxyHandler({})).open(address, timeout=30)) as answer:
            assert answer.status == 200
