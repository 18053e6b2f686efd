"""Every example in the docs runs, and every link and public name is there."""

import doctest
import importlib
import inspect
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import jaxrsmv
from jaxrsmv.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = (line for block in blocks(page, "console") for line in block.replace("\\\n", "").splitlines())
    return [found[1] for line in lines if (found := re.match(r"\$ (?:python scripts/run.py )?jaxrsmv (.*)", line))]


def marked(page):
    is_slow = page.stem in ("README", "constraints", "fund", "study", "training", "bounds")
    return pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if blocks(page, "python") or commands(page)])
def test_examples(page, tmp_path, monkeypatch):
    """A page's commands may read the files that its code has written."""
    monkeypatch.chdir(tmp_path)
    code, needs_torch, rest = "\n".join(blocks(page, "python")).partition("import torch")
    exec(compile(code, page.name, "exec"), names := {})
    for line in commands(page):
        assert main(shlex.split(line)) == 0, line
    if needs_torch:
        pytest.importorskip("torch")
        exec(compile(needs_torch + rest, page.name, "exec"), names)


def test_docstring_examples():
    sources = [path for path in (ROOT / "jaxrsmv").rglob("*.py") if ">>>" in path.read_text(encoding="utf-8")]
    modules = [importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in sources]
    outcomes = [doctest.testmod(module) for module in modules]
    assert outcomes and all(outcome.attempted and not outcome.failed for outcome in outcomes)


def test_links_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
        for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", prose):
            path = page.parent / (target or page.name)
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor


@pytest.mark.parametrize("module", ["", ".constraints", ".costs", ".functional", ".plots", ".theory", ".pdca"])
def test_the_reference_has_every_public_name_and_each_function_its_arguments_and_an_example(module):
    reference = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    home = importlib.import_module(f"jaxrsmv{module}")
    for name in home.__all__:
        assert re.search(rf":: jaxrsmv{module or f'.{name}'}\b", reference), name
        if inspect.isfunction(value := getattr(home, name)):
            assert "Args:" in value.__doc__ and ">>>" in value.__doc__, name


def test_the_version_is_the_projects():
    assert jaxrsmv.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
