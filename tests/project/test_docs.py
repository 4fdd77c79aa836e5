"""The examples of the README, the docs and the docstrings do what they show."""

import ast
import contextlib
import doctest
import io
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import yaml

import pclimits
from pclimits._input.common import notes
from pclimits._origin import NO_EVENTS

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = sorted([*ROOT.glob("docs/*.md"), ROOT / "workspaces/README.md"])
API = ROOT / "docs/api.md"  # its examples are those of the docstrings
NEEDS_DATA = "exclusion_1Lbb.py"


@pytest.fixture
def clone(tmp_path, monkeypatch):
    for folder in ("workspaces", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    plt.switch_backend("agg")
    yield tmp_path
    plt.close("all")


def run_doctest(text, names, title):
    test = doctest.DocTestParser().get_doctest(text, names, title, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False)
    names.update(test.globs)
    assert outcome.failed == 0
    return outcome.attempted


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *(pytest.param(p, marks=pytest.mark.slow) for p in PAGES if p != API)],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_page(page, clone):
    text, names, printed = page.read_text(), {}, None
    for language, code in BLOCK.findall(text):
        if language == "bash":
            run = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert run.returncode == 0, f"{code}\n{run.stderr}"
            printed = run.stdout
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as shown:
                exec(code, names)
            printed = shown.getvalue()
        elif language == "pycon":
            run_doctest(code, names, page.name)
        elif language == "output":
            assert doctest.OutputChecker().check_output(code, printed, doctest.ELLIPSIS), printed


def test_links_lead_to_files():
    for page in [*PAGES, *ROOT.glob("*.md")]:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name}: {link}"


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\(([\w-]+\.md)", (ROOT / "docs/index.md").read_text()))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")} - {"index.md"}


def test_the_api_page_is_current():
    page = runpy.run_path(str(ROOT / "scripts/write_api.py"))["page"]
    assert API.read_text() == page(), "run python scripts/write_api.py"


def test_the_version_is_the_same_everywhere():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == pclimits.__version__
    assert f"\n## {pclimits.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


def test_docstrings(clone):
    modules = (pclimits, pclimits.plot, pclimits.gaussian, pclimits.poisson)
    public = [getattr(m, name) for m in modules for name in m.__all__ if name != "__version__"]
    assert all(thing.__doc__ for thing in public)
    assert sum(run_doctest(thing.__doc__, {}, thing.__name__) for thing in public) > 40


def warning_codes():
    """The first argument of every `Notice` or `noting`, and the codes of a conversion."""
    codes = {notes.APPROXIMATED, notes.NOTED, NO_EVENTS}
    for path in ROOT.glob("src/pclimits/**/*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if isinstance(call, ast.Call) and ast.unparse(call.func).endswith(("Notice", "noting")):
                code = [*call.args, *(k.value for k in call.keywords if k.arg == "code")][0]
                if isinstance(code, ast.Constant):
                    codes.add(code.value)
                else:  # only a code that is handed on may be anything but a literal
                    assert re.search(r"\bcode\b|^NOTED$|^NO_EVENTS$", ast.unparse(code)), path
    return codes


def test_the_table_of_warnings_has_every_code_once():
    table = (ROOT / "docs/warnings.md").read_text()
    assert re.findall(r"^\| `([a-z-]+)` \|", table, re.MULTILINE) == sorted(warning_codes())


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_example(script, clone, request):
    data = (
        [request.getfixturevalue("shared") / "hepdata/1Lbb.tar.gz"] if script == NEEDS_DATA else []
    )
    before = set(clone.iterdir())
    run = subprocess.run(
        [sys.executable, f"examples/{script}", *data], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert set(clone.iterdir()) - before
