"""The examples of the README, the docs and the docstrings do what they show."""

import contextlib
import doctest
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pclimits

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = sorted([*ROOT.glob("docs/*.md"), ROOT / "workspaces/README.md"])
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
    [ROOT / "README.md", *(pytest.param(page, marks=pytest.mark.slow) for page in PAGES)],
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
        elif language == "output" or (language == "text" and re.match(r"\d+% CL", code)):
            assert code == printed
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_docstrings(clone):
    modules = (pclimits, pclimits.plot, pclimits.gaussian, pclimits.poisson)
    public = [getattr(m, name) for m in modules for name in m.__all__ if name != "__version__"]
    assert all(thing.__doc__ for thing in public)
    assert sum(run_doctest(thing.__doc__, {}, thing.__name__) for thing in public) > 40


def test_every_warning_code_is_documented():
    source = "".join(path.read_text() for path in ROOT.glob("src/pclimits/**/*.py"))
    manual = "".join(page.read_text() for page in PAGES)
    found = set(re.findall(r'(?:Notice|noting)\(\s*"([a-z-]+)"', source))
    assert len(found) > 15
    assert {code for code in found if f"`{code}`" not in manual} == set()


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
