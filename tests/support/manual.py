"""The README and docs/, taken apart into examples, commands and links."""

import re
import shlex
import textwrap
from pathlib import Path
from typing import NamedTuple

from testbed.programs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_FENCE = re.compile(r"^( *)```(.*)\n((?s:.*?))^\1```$", re.MULTILINE)
_BEFORE_THE_PROGRAM = re.compile(r"sudo|nice|time|\w+=.*")


class Example(NamedTuple):
    page: Path
    line: int
    language: str
    text: str

    def __str__(self):
        return f"{self.page.name}:{self.line}"


def name_of(page):
    return page.name


def examples(page):
    text = page.read_text()
    return [
        Example(page, text.count("\n", 0, found.start()) + 1, found[2], textwrap.dedent(found[3]))
        for found in _FENCE.finditer(text)
    ]


def examples_in(*languages):
    return [each for page in PAGES for each in examples(page) if each.language in languages]


def prose(page):
    return _FENCE.sub("", page.read_text())


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def script(example):
    """A shell example without the prompts and the output that a `console` one has."""
    text = example.text.replace("\\\n", " ")
    if example.language == "console":
        return "\n".join(re.findall(r"^\$ (.*)", text, re.MULTILINE))
    return text


def commands(example):
    """Each simple command's words, without redirections. Our programs lose their folder."""
    found = []
    text = re.sub(r"(<<-?'?(\w+)'?.*)\n(?s:.*?)^\2$", r"\1", script(example), flags=re.MULTILINE)
    for line in text.splitlines():
        lexer = shlex.shlex(re.sub(r" 2>", " >", line), posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        found.append([])
        for word in lexer:
            if word in ("|", "||", "&", "&&", ";"):
                found.append([])
            elif word in ("<", "<<", ">", ">>", ">&"):
                next(lexer)
            elif found[-1]:
                found[-1].append(word)
            elif not _BEFORE_THE_PROGRAM.fullmatch(word):
                found[-1].append(word.rpartition("/bin/")[2])
    return [words for words in found if words]
