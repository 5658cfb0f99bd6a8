"""The examples in the README and the docs run, and the docs name all that is exported."""

import re
import shlex
from pathlib import Path

import pytest

import sparse_dfm as sdfm
from sparse_dfm.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    """Blocks marked python or sh run. Those marked text or console are long runs or set-up."""
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.examples
@pytest.mark.parametrize("page", [x for x in PAGES if examples(x)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for command, *arguments in (shlex.split(x, comments=True) for x in code.splitlines()):
            assert command == "sparse-dfm"
            with pytest.raises(SystemExit) as stop:
                main(arguments)
            assert stop.value.code == 0, arguments


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_exported_name_is_documented():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in sdfm.__all__ if not re.search(rf"`(sdfm\.)?{name}\b", text)] == []
