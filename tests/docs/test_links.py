import contextlib
import io
import re

import pytest

from fusiond.cli.main import COMMANDS, main
from testbed.programs import ROOT
from tests.support.manual import PAGES, anchors, name_of, prose

each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def links(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    targets = re.findall(r"\]\(([^)\s]+)", text) + re.findall(r'(?:src|srcset)="([^"]+)"', text)
    for target in targets:
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield target, (page.parent / path).resolve() if path else page, anchor


@each_page
def test_links_lead_somewhere(page):
    broken = [
        target
        for target, file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_links_every_page_and_some_page_shows_every_picture():
    assert set(PAGES[1:]) - {file for _, file, _ in links(PAGES[0])} == set()
    shown = {file for page in PAGES for _, file, _ in links(page)}
    assert set((ROOT / "docs/images").iterdir()) - shown == set()


@each_page
def test_the_files_that_it_names_exist(page):
    folders = r"deploy|scripts|tests|testbed|benchmarks|docs|sensor_sim|\.ci"
    paths = re.findall(rf"(?<![\w/.-])((?:{folders})/[\w./*@-]*[\w/*])", page.read_text())
    paths += re.findall(r"`(fusiond/[\w/]+\.py)`", prose(page))
    assert [path for path in paths if not any(ROOT.glob(path))] == []


@each_page
def test_the_flags_that_it_names_exist(page):
    for command, rest in re.findall(rf"`(?:fusiond )?({'|'.join(COMMANDS)}) ([^`]*)`", prose(page)):
        with contextlib.redirect_stdout(io.StringIO()) as usage, pytest.raises(SystemExit):
            main([command, "--help"])
        flags = set(re.findall(r"--[\w-]+", rest))
        assert flags <= set(re.findall(r"--[\w-]+", usage.getvalue())), f"fusiond {command}"
