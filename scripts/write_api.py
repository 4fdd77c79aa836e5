"""Write docs/api.md from the signatures and docstrings: python scripts/write_api.py

The text of the page above the comment `MARK` is written by hand, and is kept.
"""

import dataclasses
import inspect
import re
import textwrap
import typing
from pathlib import Path

import pclimits

PAGE = Path(__file__).resolve().parents[1] / "docs/api.md"
MARK = "<!-- scripts/write_api.py writes the rest of this page from the docstrings. -->\n"
WIDTH = 100
SECTIONS = {
    "Computing": "upper_limit hypotest interval fit coverage grid optimizer",
    "Reading and writing": "load combine from_histograms from_covariance read export",
    "Results": "LimitResult IntervalResult HypotestResult FitResult CoverageResult GridResult",
    "Errors": "PclimitsError InputError ComputationError PclimitsWarning",
}
RESULTS = """\
A result cannot be changed, and two results are equal if their contents are. Every result has the
methods `save` and `to_dict`, which are described under `LimitResult`. A number that comes from toys
has its Monte Carlo error in the field `<name>_error`. Without toys, that field is None."""
PARTS = """\
You meet these objects as fields of a result. Their attributes are public, but do not import the
classes."""
HEADING = re.compile(r"^([A-Z][a-z]+):\n", re.MULTILINE)
TABLES = {"Args": "Argument", "Attributes": "Field", "Raises": "Raises", "Warns": "Warns"}


def table(first_column: str, body: str) -> str:
    rows = [f"| {first_column} | {'When' if first_column.endswith('s') else 'Meaning'} |"]
    rows.append("|---|---|")
    for entry in re.split(r"\n(?=\S)", body):
        one_line = " ".join(re.sub(r"\n\s+- ", "<br>", entry).split())  # a cell cannot hold a list
        name, meaning = one_line.split(": ", 1)
        rows.append("| `{}` | {} |".format(name, meaning.replace("|", r"\|")))
    return "\n".join(rows)


def description(thing: object) -> list[str]:
    """A docstring in Google's style, as paragraphs of Markdown."""
    text, *sections = HEADING.split(inspect.cleandoc(thing.__doc__))
    paragraphs = [text.strip()]
    for heading, indented in zip(sections[::2], sections[1::2], strict=True):
        body = textwrap.dedent(indented).strip()
        if heading in TABLES:
            paragraphs.append(table(TABLES[heading], body))
        elif heading == "Examples":
            paragraphs.append(f"```pycon\n{body}\n```")
        elif body.startswith("- "):
            paragraphs += [f"**{heading}:**", body]
        else:
            paragraphs.append(f"**{heading}:** {body}")
    return paragraphs


def signature(name: str, function: typing.Callable) -> str:
    """With defaults but without types, which each version of Python prints in its own way."""
    whole = inspect.signature(function)
    arguments = [a.replace(annotation=a.empty) for a in whole.parameters.values()]
    bare = inspect.Signature([a for a in arguments if a.name != "self"])
    lines = textwrap.wrap(f"{name}{bare}", WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(["```py", *lines, "```"])


def members(kind: type) -> list[str]:
    """The public methods and properties. Those that all results share are shown once."""
    shared = ["save", "to_dict"] if kind is pclimits.LimitResult else []
    paragraphs = []
    for name in [*(name for name in vars(kind) if not name.startswith("_")), *shared]:
        member = getattr(kind, name)
        if isinstance(member, property):
            paragraphs += [f"#### `{kind.__name__}.{name}`", *description(member)]
        elif inspect.isroutine(member):
            paragraphs += [f"#### `{kind.__name__}.{name}`", signature(name, member)]
            paragraphs += description(member)
    return paragraphs


def entry(name: str, thing: typing.Any) -> list[str]:
    if inspect.isclass(thing):
        return [f"### `{name}`", *description(thing), *members(thing)]
    return [f"### `{name}`", signature(name, thing), *description(thing)]


def nested(hint: object) -> list[object]:
    return [hint, *(inner for argument in typing.get_args(hint) for inner in nested(argument))]


def parts_of(results: list[type]) -> list[type]:
    found = list(results)
    for kind in found:
        for hint in typing.get_type_hints(kind).values():
            found += [k for k in nested(hint) if dataclasses.is_dataclass(k) and k not in found]
    return sorted(found[len(results) :], key=lambda kind: kind.__name__.lower())


def page() -> str:
    paragraphs = []
    for title, names in SECTIONS.items():
        things = {name: getattr(pclimits, name) for name in names.split()}
        paragraphs += [f"## {title}", *([RESULTS] if title == "Results" else [])]
        for name, thing in things.items():
            paragraphs += entry(name, thing)
        if title == "Results":
            paragraphs += ["## Parts of results", PARTS]
            for kind in parts_of(list(things.values())):
                paragraphs += entry(kind.__name__, kind)
    for short in ("plot", "gaussian", "poisson"):
        module = getattr(pclimits, short)
        paragraphs += [f"## `pclimits.{short}`", *description(module)]
        for name in module.__all__:
            paragraphs += entry(f"{short}.{name}", getattr(module, name))
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return introduction + MARK + "\n" + "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
