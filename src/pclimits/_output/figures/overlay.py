"""Other results on the same plot, each with its observed and expected limit in one colour."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from pclimits._errors import InputError, Notice
from pclimits._output.figures import selection, style
from pclimits._output.figures.content import Content
from pclimits._output.figures.mathtext import typeset
from pclimits._output.figures.selection import Selection, select
from pclimits._output.figures.style import Entries, Look
from pclimits._results.axes import unit_of
from pclimits._results.grid import GridResult
from pclimits._results.grid_summary import has_intervals, regions_of
from pclimits._settings import Settings
from pclimits._support.wording import error_prefix

Shown = TypeVar("Shown")


@dataclass(frozen=True)
class Overlay(Generic[Shown]):
    """Another result on the same plot.

    `shown` is the other result, laid out as the first is.
    """

    name: str
    colour: str
    settings: Settings
    shown: Shown
    notices: tuple[Notice, ...] = ()
    two_sided: bool = False

    def lines(self, content: Content) -> dict[str, tuple[Look, str]]:
        """The leading method alone. The label says in what the settings differ."""
        own = replace(
            content,
            settings=self.settings,
            methods=content.methods[:1],
            parts=content.parts & {"observed", "expected"},
        )
        usual = replace(own, settings=content.settings).caption()
        differences = ", ".join(phrase for phrase in own.caption() if phrase not in usual)
        name = typeset(self.name) + (f" ({differences})" if differences else "")
        return {
            curve: (
                {**style.line("median" if "expected" in curve else "curve"), "color": self.colour},
                f"{name}: {label}",
            )
            for curve, (_, label) in own.lines(two_sided=self.two_sided).items()
        }

    def lacks(self, content: Content) -> InputError:
        return InputError(
            f"The overlay {self.name!r} has none of the chosen curves of "
            f"{content.methods[0].replace('pcl', 'the PCL').replace('cls', 'CLs')}. "
            "Choose another --method, or other --curves."
        )


def named(entries: Entries, name: str | None) -> Entries:
    """The first result's name goes before its first entry."""
    if name is None or not entries:
        return entries
    return [(entries[0][0], f"{typeset(str(name))}: {entries[0][1]}"), *entries[1:]]


def others(given: object, kind: type) -> Iterator[tuple[str, str, Any]]:
    """The name, the colour and the result of each."""
    if given is None:
        return
    if not isinstance(given, Mapping):
        raise InputError("overlay maps names to results, as in {'Earlier search': result}.")
    if len(given) > len(style.OVERLAY_COLOURS):
        raise InputError(
            f"{len(given)} overlays could not be told apart. "
            f"Give at most {len(style.OVERLAY_COLOURS)}."
        )
    for (name, result), colour in zip(given.items(), style.OVERLAY_COLOURS, strict=False):
        if not isinstance(result, kind):
            raise InputError(
                f"The overlay {name!r} is a {type(result).__name__}. Give a {kind.__name__}."
            )
        yield str(name), colour, result


def grid_overlays(
    given: object, first: Selection, axes: tuple[str, ...], lay_out: Callable[[Selection], Any]
) -> list[Overlay[Any]]:
    """The first grid's region and slice hold for another wherever that has the same choice."""
    found = []
    for name, colour, grid in others(given, GridResult):
        with error_prefix(f"The overlay {name!r}"):
            for label in axes:
                ours, theirs = unit_of(first.grid, label), unit_of(grid, label)
                if ours and theirs and ours != theirs:
                    raise InputError(f"{label} is in {theirs}, and not in {ours}. Leave it out.")
            region = first.region if len(regions_of(grid)) > 1 else None
            where = [text for text in first.where if selection.applies(text, grid.labels)]
            shown = lay_out(select(grid, region, where))
        notices = (*grid.warnings, *shown.selection.notices)
        notices = tuple(Notice(n.code, f"In the overlay {name!r}: {n.message}") for n in notices)
        found.append(Overlay(name, colour, grid.settings, shown, notices, has_intervals(grid)))
    return found
