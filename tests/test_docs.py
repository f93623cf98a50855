"""The examples in the manual and the docstrings run, and the manual's links lead somewhere."""

import inspect
import re
import shutil
import subprocess
import sys

import pytest

import ident
from scripts.tools.pages import BLOCK, PICTURES, ROOT, run_examples

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
FUNCTIONS = [name for name in ident.__all__ if inspect.isfunction(getattr(ident, name))]


def text(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.mark.slow
@pytest.mark.parametrize("page", [x for x in PAGES if BLOCK.search(text(x))], ids=name_of)
def test_examples_run(page, tmp_path):
    run_examples(text(page), tmp_path)
    assert [x for x in PICTURES.get(name_of(page), ()) if not (tmp_path / x).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", BLOCK.sub("", text(page))):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def test_the_script_remakes_every_picture():
    made = {name for pictures in PICTURES.values() for name in pictures.values()}
    assert {x.name for x in (ROOT / "docs" / "pictures").iterdir()} == made


def test_every_public_name_is_documented_and_in_the_reference():
    listed = re.findall(r"^::: ident\.(\w+)$", text(ROOT / "docs" / "python.md"), re.MULTILINE)
    assert sorted(listed) == ident.__all__
    assert [name for name in ident.__all__ if not getattr(ident, name).__doc__] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_explains_each_argument_and_has_an_example(name):
    function = getattr(ident, name)
    about, arguments = inspect.getdoc(function), inspect.signature(function).parameters
    assert [x for x in arguments if not re.search(rf"^ +\**{x}:", about, re.MULTILINE)] == []
    assert "```python" in about


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_functions_example_runs(name, tmp_path):
    example = inspect.cleandoc(inspect.getdoc(getattr(ident, name)).partition("Example:")[2])
    assert BLOCK.search(example)
    run_examples("```python\nimport ident\n```\n" + example, tmp_path)


@pytest.mark.slow
def test_the_site_builds_with_no_broken_link(tmp_path):
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    build = [sys.executable, "-m", "zensical", "build", "--strict"]
    done = subprocess.run(build, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "damping_thresholds" in text(tmp_path / "build" / "site" / "python.html")
