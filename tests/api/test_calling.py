"""The functions whose signatures are made from dataclasses of options behave as any others."""

import inspect
import pickle
import pydoc
import re
import typing

import pytest
from models import ordinary

import pclimits

NAMES = ("upper_limit", "hypotest", "interval", "coverage", "grid", "load")
FUNCTIONS = [getattr(pclimits, name) for name in NAMES]


@pytest.mark.parametrize("function", FUNCTIONS, ids=NAMES)
def test_help_and_hints_show_every_keyword(function):
    arguments = inspect.signature(function).parameters
    text = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert [name for name in arguments if f"{name}: " not in text] == []
    assert function.__annotations__.keys() == {*arguments, "return"}
    assert pickle.loads(pickle.dumps(function)) is function


def test_hints_can_be_resolved():
    hints = typing.get_type_hints(pclimits.upper_limit)
    assert (hints["cl"], hints["return"]) == (float, pclimits.LimitResult)


@pytest.mark.parametrize("function", FUNCTIONS, ids=NAMES)
def test_every_keyword_is_described(function):
    """Most are described once, under `upper_limit` or `load`."""
    text = function.__doc__ + pclimits.upper_limit.__doc__ + pclimits.load.__doc__
    names = inspect.signature(function).parameters
    assert [name for name in names if not re.search(rf"`{name}`|\n +{name}: ", text)] == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pclimits.upper_limit(*ordinary(), level=0.9), r"upper_limit\(\).*'level'"),
        (lambda: pclimits.upper_limit(*ordinary(), None), "too many positional"),
        (lambda: pclimits.interval(*ordinary(), test_stat="q"), r"interval\(\).*'test_stat'"),
        (lambda: pclimits.load("a.json", auxiliary_channels=True), "'auxiliary_channels'"),
        (lambda: pclimits.grid(), r"grid\(\) missing.*'source'"),
    ],
)
def test_a_wrong_call_is_a_type_error(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_positional_arguments_can_be_named():
    data, model = ordinary()
    assert pclimits.hypotest(model=model, data=data, mu=1) == pclimits.hypotest(1, data, model)


@pytest.mark.slow
def test_a_type_checker_sees_the_keywords(repository, tmp_path, monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    calls = ['grid(source="a", cl=0.9)', 'grid("a", cl="high")', 'load("a", level=1)']
    script = tmp_path / "script.py"
    script.write_text("\npclimits.".join(["import pclimits", *calls]))
    monkeypatch.chdir(repository)
    report = mypy.run(["--cache-dir", str(tmp_path / "cache"), "src", str(script)])[0]
    assert re.findall(r"script.py:(\d): error.*\[(.*)\]", report) == [
        ("3", "arg-type"),
        ("4", "call-arg"),
    ]
