"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import ident
from ident.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [x for x in PAGES if BLOCK.search(text(x))], ids=lambda x: x.name)
def test_examples_run(page, tmp_path, monkeypatch):
    ident.copy_examples(tmp_path / "data")
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(text(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in re.findall(
            r"^\$ (?:ident|scripts/run) (.*)", code.replace("\\\n", " "), re.MULTILINE
        ):
            done = CliRunner().invoke(
                main, shlex.split(line, comments=True), catch_exceptions=False
            )
            assert done.exit_code == 0, f"ident {line}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", BLOCK.sub("", text(page))):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def test_every_public_name_loads_and_is_documented():
    assert [name for name in ident.__all__ if not getattr(ident, name).__doc__] == []
