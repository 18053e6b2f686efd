"""Every example in the docs runs, and every link and public name is there."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest

from jaxrsmv.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = (line for block in blocks(page, "console") for line in block.splitlines())
    return [found[1] for line in lines if (found := re.match(r"\$ (?:python scripts/run.py )?jaxrsmv (.*)", line))]


def marked(page):
    return pytest.param(page, id=page.stem, marks=[pytest.mark.slow] if page.stem == "constraints" else [])


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if blocks(page, "python")])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.stem)
def test_command_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in commands(page):
        assert main(shlex.split(line)) == 0, line


def test_docstring_examples():
    sources = [path for path in (ROOT / "jaxrsmv").rglob("*.py") if ">>>" in path.read_text(encoding="utf-8")]
    modules = [importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in sources]
    outcomes = [doctest.testmod(module) for module in modules]
    assert outcomes and all(outcome.attempted and not outcome.failed for outcome in outcomes)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
            path = page.parent / (target or page.name)
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor


@pytest.mark.parametrize("module", ["", ".constraints", ".functional", ".plots", ".theory", ".pdca"])
def test_every_public_name_is_documented(module):
    text = (ROOT / "docs" / ("paper.md" if module in (".theory", ".pdca") else "api.md")).read_text(encoding="utf-8")
    assert not [name for name in importlib.import_module(f"jaxrsmv{module}").__all__ if f"`{name}`" not in text]
