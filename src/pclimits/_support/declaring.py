"""An option is a field of a dataclass. Declared with `option`, it is on the command line too."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

_Options = TypeVar("_Options")
_Value = TypeVar("_Value")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The base of a set of options. It tells an option that was given from one left at its default.

    `given` maps the name of each to its spelling, as a flag or a keyword, for use in messages.
    """

    given: Mapping[str, str] = field(default_factory=dict, init=False, compare=False, repr=False)


def note_given(options: _Options, spellings: Mapping[str, str]) -> _Options:
    if isinstance(options, Options):
        object.__setattr__(options, "given", dict(spellings))
    return options


def option(
    default: _Value,
    help: str,
    metavar: str | None = None,
    *,
    names: tuple[str, ...] = (),
    collect: Callable[[tuple[str, ...]], Any] | None = None,
    **more: Any,
) -> _Value:
    """Declare a field that is also a flag, which takes its name, type and choices from the field.

    The default is shown, unless `help` has its own "[default: ...]". `names` are the spellings,
    if not just the field's name with dashes. `collect` makes the flag repeatable, and turns its
    texts into the value or raises `ValueError`.
    """
    flag = {"help": help, "metavar": metavar, "names": names, "collect": collect, **more}
    return field(default=default, metadata=flag)


def pick(kind: type[_Options], values: Mapping[str, Any]) -> _Options:
    """Build the dataclass `kind` from those `values` that it has fields for, and are not None."""
    names = [item.name for item in fields(kind) if item.init]  # type: ignore[arg-type]
    return kind(**{name: values[name] for name in names if values.get(name) is not None})


def one_name(help: str) -> str | None:
    """An option that names one thing. click would keep the last of several without a word."""

    def only(texts: tuple[str, ...]) -> str | None:
        if len(set(texts)) > 1:
            raise ValueError(f"it is given as {' and '.join(map(repr, texts))}. Give it once.")
        return texts[0] if texts else None

    return option(None, help, "NAME", collect=only)


def many_names(help: str, metavar: str = "NAME") -> Any:
    """An option that names several things, each exactly or by a glob pattern."""
    return option(None, f"{help} Repeatable; takes globs.", metavar, collect=lambda t: t or None)
