"""Runs the examples of the README and the docs, page by page, in a folder whose `data_lake` is the finished demo.

A page's Python blocks share their names. One that starts with a comment naming a `.py` file is saved as that file.
A TOML block is merged into `epf.toml`. `<!-- not run: reason -->` on the line before a block leaves it out.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import tomllib
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import pytest
import tomlkit

from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.warehouse import connect
from epf_pipeline.methods.costs import MILLISECONDS_PER_DAY
from epf_pipeline.methods.custom.loading import Broken
from epf_pipeline.methods.registry import Registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\S*).*?\n(.*?)^ *``` *$", re.MULTILINE | re.DOTALL)
ONLY_SHOWN = {"", "text", "json", "yaml", "csv", "ini", "mermaid"}
SECONDS_BEFORE_A_HANG = 900
MOST_WORDS = 2200
"""About 2,000, since the bars of a table count too."""
COMMIT = re.compile(r"(?<![\w.])(?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{7,40}\b")


@dataclass
class Block:
    place: str
    language: str
    code: str


def blocks_to_run(page):
    text, blocks = page.read_text(encoding="utf-8"), []
    for match in FENCE.finditer(text):
        before = text[: match.start()].split("\n")
        if match[1] not in ONLY_SHOWN and not re.fullmatch(r"\s*<!-- not run: \S.* -->", "".join(before[-2:])):
            blocks.append(Block(f"{page.name}:{len(before)}", match[1], textwrap.dedent(match[2])))
    return blocks


def merged(settings, changes):
    tables = {key: merged(settings.get(key, {}), value) for key, value in changes.items() if isinstance(value, dict)}
    return settings | changes | tables


class Reader:
    """Follows a page as its reader would. There is a function for each language."""

    def __init__(self, lake, module):
        self.lake, self.module = lake, module

    def sh(self, code):
        command = ["bash", "-e", "-o", "pipefail", "-c", code]
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(command, text=True, start_new_session=True, **streams) as process:
            try:
                output = process.communicate(timeout=SECONDS_BEFORE_A_HANG)[0]
            finally:
                if process.returncode is None:
                    os.killpg(process.pid, signal.SIGKILL)
        assert process.returncode == 0, output

    def python(self, code):
        if file := re.match(r"# (\S+\.py)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        exec(code, vars(self.module))

    def sql(self, code):
        with connect(self.lake) as connection:
            for statement in connection.extract_statements(code):
                assert connection.execute(statement).fetchall(), "the query returns no rows"

    def toml(self, code):
        settings = merged(tomllib.loads(self.lake.config_file.read_text(encoding="utf-8")), tomllib.loads(code))
        self.lake.config_file.write_text(tomlkit.dumps(settings), encoding="utf-8")
        config = read_config(self.lake)
        registry = Registry(config.methods, self.lake.root)
        registry.with_members(name for market in config.markets.values() for name in market.methods)
        assert [entry.summary for entry in registry.entries.values() if isinstance(entry.method, Broken)] == []


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_to_run(page)], ids=lambda page: page.name)
def test_every_example_runs(page, demo_lake, tmp_path, monkeypatch):
    shutil.copytree(demo_lake, tmp_path / "data_lake")
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EPF_LAKE")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    reader = Reader(Lake.open(), module)
    for block in blocks_to_run(page):
        assert hasattr(reader, block.language), f"{block.place}: mark the block as sh, python, sql, toml or text"
        try:
            getattr(reader, block.language)(block.code)
        except Exception as error:
            error.add_note(f"in the example at {block.place}:\n{block.code}")
            raise


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_a_page_is_short_and_keeps_no_diary(page):
    text = page.read_text(encoding="utf-8")
    assert len(text.split()) <= MOST_WORDS, "split the page by task"
    assert COMMIT.findall(FENCE.sub("", text)) == [], "state today's figure, and leave its history to git"


def test_a_commit_is_told_from_a_word_and_a_number():
    assert COMMIT.findall("On release 7a10ed6, `0f3c9b1e` defaced 20250101 with p = 1.25000e7.") == [
        "7a10ed6",
        "0f3c9b1e",
    ]


def test_only_a_block_with_a_reason_is_left_out(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- not run: slow -->\n```sh\na\n```\n```sh\nb\n```\n<!-- not run: -->\n  ```sql\n  c\n  ```\n")
    assert blocks_to_run(page) == [Block("page.md:5", "sh", "b\n"), Block("page.md:9", "sql", "c\n")]


def test_the_methods_page_says_what_epf_methods_says():
    page = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    for name, entry in Registry().entries.items():
        assert f"| `{name}` | {entry.summary} | {entry.method.retrain} | {MILLISECONDS_PER_DAY[name]} |" in page


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    package = ROOT / "epf_pipeline"
    parts = {f"{init.parent.name}/" for init in package.glob("*/__init__.py")} | {
        f.name for f in package.glob("[!_]*.py")
    }
    rows = re.findall(r"^\| (`.*?) \|", page.partition("## Folders")[2].partition("## Choices")[0], re.MULTILINE)
    assert set(re.findall("`(.*?)`", " ".join(rows))) == parts


def test_a_folder_can_be_taken_in_at_a_glance():
    sizes = {init.parent: len(list(init.parent.glob("*.py"))) for init in (ROOT / "epf_pipeline").rglob("__init__.py")}
    assert [folder.name for folder, modules in sizes.items() if modules > 16] == ["cli"]
