"""Where a histogram comes from. The top level, a channel, a sample and a variation add to it."""

import re
from dataclasses import dataclass, replace

from pclimits._input.formats.config.table import Table
from pclimits._support.wording import choices_hint

SOURCE_KEYS = ("file", "histogram", "tree", "variable", "cut", "weight", "scale")
ALREADY_FILLED = (
    "a histogram is already filled, so variable, cut, weight and replace cannot act on it. "
    "Use `tree`, or `scale` for a constant factor."
)
_PLACEHOLDER = re.compile(r"\{(\w*)\}")


@dataclass(frozen=True)
class Source:
    files: tuple[str, ...] = ()
    histograms: tuple[str, ...] = ()
    trees: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    cuts: tuple[str, ...] = ()
    weights: tuple[str, ...] = ()
    scale: float = 1.0
    renames: tuple[tuple[str, str], ...] = ()

    @property
    def objects(self) -> tuple[str, ...]:
        return self.trees or self.histograms

    def within(self, outer: "Source") -> "Source":
        """Names replace those of `outer`. Cuts, weights and scales come on top of its own."""
        named = self if self.objects else outer
        return Source(
            self.files or outer.files,
            named.histograms,
            named.trees,
            self.variables or outer.variables,
            outer.cuts + self.cuts,
            outer.weights + self.weights,
            outer.scale * self.scale,
            self.renames,
        )

    def unweighted(self) -> "Source":
        return replace(self, weights=(), scale=1.0)

    def filled(self, **values: str) -> "Source":
        """Replace the given placeholders. Not by `str.format`, which would follow attributes."""

        def fill(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(_PLACEHOLDER.sub(lambda m: values.get(m[1], m[0]), name) for name in names)

        return replace(
            self, files=fill(self.files), histograms=fill(self.histograms), trees=fill(self.trees)
        )

    def varied(self, nominal: "Source") -> "Source":
        """This variation of `nominal`. `{nominal}` stands for each of its names in turn."""

        def spread(templates: tuple[str, ...], names: tuple[str, ...]) -> tuple[str, ...]:
            filled = (
                template.replace("{nominal}", name) for template in templates for name in names
            )
            return tuple(dict.fromkeys(filled)) or templates

        objects = spread(self.objects, nominal.objects)
        trees = bool(self.trees)
        own = replace(self, histograms=() if trees else objects, trees=objects if trees else ())
        return own.within(nominal)


def read_source(table: Table, *more_placeholders: str) -> Source:
    if "histogram" in table and "tree" in table:
        raise table.refusal("both `histogram` and `tree` are given. Keep one.")
    renames = table.table("replace").pairs() if "replace" in table else {}
    source = Source(
        files=table.texts("file"),
        histograms=table.texts("histogram"),
        trees=table.texts("tree"),
        variables=table.texts("variable"),
        cuts=table.texts("cut"),
        weights=table.texts("weight"),
        scale=table.number("scale", 1.0),
        renames=tuple(renames.items()),
    )
    if "histogram" in table and (source.variables or source.cuts or source.weights or renames):
        raise table.refusal(ALREADY_FILLED)
    known = ["channel", "sample", *more_placeholders]
    for name in source.files + source.objects:
        for word in _PLACEHOLDER.findall(name):
            if word not in known or (word == "nominal" and name in source.files):
                others = [other for other in known if other != word]
                raise table.refusal(f"{name!r} cannot use {{{word}}}. {choices_hint(word, others)}")
    return source
