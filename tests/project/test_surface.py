"""What users' scripts can depend on. A released line of surface.txt may only gain choices.

After adding to the interface: python tests/project/test_surface.py > tests/project/surface.txt
"""

import dataclasses
import inspect
import re
import typing
from pathlib import Path

import click
import pytest

import pclimits
from pclimits._cli.main import main

HERE = Path(__file__).resolve().parent
CHOICES = re.compile(r" \[([\w|-]+)\]")
MODULES = (pclimits, pclimits.plot, pclimits.gaussian, pclimits.poisson)
EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if name != "__version__"
}


def public(names):
    return sorted(name for name in names if not name.startswith("_"))


def nested(hint):
    return [hint, *(inner for argument in typing.get_args(hint) for inner in nested(argument))]


def result_types():
    """The exported dataclasses, and all that their fields hold."""
    found = [thing for thing in EXPORTS.values() if dataclasses.is_dataclass(thing)]
    for kind in found:
        for hint in typing.get_type_hints(kind).values():
            found += [k for k in nested(hint) if dataclasses.is_dataclass(k) and k not in found]
    return found


def function_lines(name, function):
    yield f"{name}()"
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name == "self":
            continue
        place = "" if argument.kind is argument.KEYWORD_ONLY else f"{position}: "
        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
        literals = [
            h for h in nested(argument.annotation) if typing.get_origin(h) is typing.Literal
        ]
        choices = "".join(f" [{'|'.join(typing.get_args(hint))}]" for hint in literals)
        yield f"{name}({place}{argument.name}{default}){choices}"


def python_lines():
    for name, thing in EXPORTS.items():
        if inspect.isfunction(thing):
            yield from function_lines(name, thing)
        elif inspect.isclass(thing):
            bases = [f"<{b.__name__}" for b in thing.__bases__ if b in EXPORTS.values()]
            yield " ".join([name, *bases])
    for kind in result_types():
        for name in public({*dir(kind), *(field.name for field in dataclasses.fields(kind))}):
            if inspect.isfunction(member := getattr(kind, name, None)):
                yield from function_lines(f"{kind.__name__}.{name}", member)
            else:
                yield f"{kind.__name__}.{name}"


def command_lines():
    context = click.Context(main)
    for name in main.list_commands(context):
        for option in main.get_command(context, name).params:
            about = option.to_info_dict()
            is_option = isinstance(option, click.Option)
            words = [*option.opts, *option.secondary_opts] if is_option else ["ARGUMENT"]
            if choices := about["type"].get("choices"):
                words.append(f"[{'|'.join(choices)}]")
            if (
                getattr(option.callback, "__name__", "") == "only"
            ):  # collects repeats to refuse them
                about["multiple"] = False
            words += [trait for trait in ("is_flag", "multiple", "required") if about.get(trait)]
            if about["default"] not in (None, False):
                words.append(f"= {about['default']}")
            yield f"$ pclimits {name} {' '.join(words)}"


def surface():
    return sorted([*python_lines(), *command_lines()])


def promises(lines):
    """Each line without its choices, and again with each one, so that a list of them can grow."""
    found = set()
    for line in lines:
        found.add(CHOICES.sub("", line))
        for choices in CHOICES.findall(line):
            found |= {f"{CHOICES.sub('', line)} [{choice}]" for choice in choices.split("|")}
    return found


def recorded():
    return (HERE / "surface.txt").read_text().splitlines()


def test_nothing_recorded_has_vanished():
    assert promises(recorded()) - promises(surface()) == set(), "this would break users' scripts"


def test_every_name_is_recorded():
    now, known = ({CHOICES.sub("", line) for line in lines} for lines in (surface(), recorded()))
    assert now - known == set(), "record what is new, or make it private"


@pytest.mark.parametrize(
    ("later", "kept"),
    [
        ("--power [asimov|auto|toys] = asimov", True),
        ("--power [asimov] = asimov", False),
        ("--power [asimov|toys] = toys", False),
        ("--strength [asimov|toys] = asimov", False),
    ],
)
def test_choices_may_grow_and_nothing_else_may_change(later, kept):
    assert (promises(["--power [asimov|toys] = asimov"]) <= promises([later])) == kept


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_nothing_else_is_reachable(module):
    assert set(public(vars(module))) <= set(module.__all__)


def test_every_other_module_is_private():
    names = [path.stem for path in Path(pclimits.__file__).parent.glob("*.py")]
    names += [path.parent.name for path in Path(pclimits.__file__).parent.glob("*/__init__.py")]
    assert public(names) == ["gaussian", "plot", "poisson"]


def test_the_api_page_has_every_name():
    page = (HERE.parents[1] / "docs/api.md").read_text()
    listed = set(re.findall(r"^(?:### `|## `pclimits\.)(\w+)`$", page, re.MULTILINE))
    parts = {kind.__name__ for kind in result_types()} - set(pclimits.plot.__all__)
    assert listed == {*pclimits.__all__, *parts} - {"__version__"}


@pytest.mark.parametrize("kind", result_types(), ids=lambda kind: kind.__name__)
def test_every_field_is_described(kind):
    text = "".join(base.__doc__ for base in kind.__mro__)
    names = {field.name.removesuffix("_error") for field in dataclasses.fields(kind)}
    assert {name for name in names if not re.search(rf"`{name}`|\n +{name}: ", text)} == set()


if __name__ == "__main__":
    print("\n".join(surface()))
