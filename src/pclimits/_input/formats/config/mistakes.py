"""Configs that could be converted, but not to the model that their author has in mind."""

import re
from collections.abc import Iterable

from pclimits._errors import InputError
from pclimits._input.common.notes import Notes
from pclimits._input.formats.config.planned import Planned, PlannedChannel
from pclimits._input.formats.config.schema import ModifierSpec
from pclimits._input.formats.config.source import ALREADY_FILLED, Source
from pclimits._input.formats.config.store import Store, existing, has_wildcard, locate, selects
from pclimits._support.wording import choices_hint, error_prefix

_VARIATION = re.compile(r"(.+?)[_.-]*(?:1?up|1?down|dn)", re.IGNORECASE)


def check_not_variations(names: Iterable[str]) -> None:
    """Refuse a pattern for samples that also fits their variations.

    `names` are what one pattern fits. Taken for samples, variations would add to the yield.
    """
    known = set(names)
    for name in sorted(known):
        if (match := _VARIATION.fullmatch(name)) and (base := _base(name, match.end(1), known)):
            raise InputError(
                f"the pattern also fits {name!r}, which looks like a variation of {base!r}. Make "
                "the pattern narrower, or list the names."
            )


def _base(name: str, end: int, known: set[str]) -> str | None:
    cuts = [end, *(index for index in range(end) if name[index] in "_.-")]
    return next((name[:cut] for cut in cuts if name[:cut] in known), None)


def check_sum(sample: Planned, store: Store) -> None:
    """A pattern in `file`, `histogram` or `tree` must not add variations to the nominal yield."""
    source = sample.source
    if not any(map(has_wildcard, source.files + source.objects)):
        return
    added = set(locate(source, store))
    for applied in sample.modifiers:
        for side in applied.sides:
            if isinstance(side, Source) and (own := set(existing(side, store))) and own < added:
                file, name = min(own)
                raise InputError(
                    f"the pattern also fits {name!r} in {store.path(file)}, which is its variation "
                    f"{applied.name!r}. Make the pattern narrower, or list the names."
                )
    if any(map(has_wildcard, source.objects)):
        check_not_variations(name for _, name in added)
    if any(map(has_wildcard, source.files)):
        check_not_variations(file.removesuffix(".root") for file, _ in added)


def check_distinct(samples: list[Planned], channel: str, store: Store, notes: Notes) -> None:
    names: set[str] = set()
    users: dict[tuple[object, ...], Planned] = {}
    for sample in samples:
        if sample.name in names:
            raise notes.refusal(
                f"{sample.name!r} is named twice in channel {channel!r}. Make the patterns "
                "narrower, or rename one."
            )
        names.add(sample.name)
        with error_prefix(f"{sample.spec.place} in channel {channel!r}"):
            for file, name in locate(sample.source, store):
                # Signal points may share an input, such as one histogram at several scales.
                selection = (
                    (sample.source.cuts, sample.source.weights) if sample.source.trees else ()
                )
                other = users.setdefault((store.identity(file), name, selection), sample)
                if other is not sample and not (other.is_signal and sample.is_signal):
                    raise InputError(
                        f"{name!r} in {store.path(file)} is already used by {other.name!r}, and "
                        "would count twice. Give each sample its own."
                    )


def check_varies(source: Source, sample: Planned, modifier: ModifierSpec) -> None:
    nominal = sample.source
    if source.histograms and (
        source.renames
        or (source.variables, source.cuts, source.weights)
        != (nominal.variables, nominal.cuts, nominal.weights)
    ):
        raise InputError(
            f"sample {sample.name!r} is a histogram, so variable, cut, weight and replace cannot "
            "vary it. Leave it out with `exclude`."
        )
    if source == nominal and modifier.kind != "shapesys":
        raise InputError(f"a variation of {sample.name!r} is its nominal input. Check the names.")


def check_renames(modifier: ModifierSpec, channels: list[PlannedChannel]) -> None:
    """A misspelt name in `replace` would leave the variation equal to the nominal yield."""
    wanted = {old for s in modifier.sides if isinstance(s, Source) for old, _ in s.renames}
    if not wanted:
        return
    from pclimits._input.common.expression.syntax import names_in, parse

    used = {
        name
        for channel in channels
        for sample in channel.samples
        for applied in sample.modifiers
        for side in applied.sides
        if applied.spec is modifier and isinstance(side, Source)
        for text in side.variables + side.cuts + side.weights
        for name in names_in(parse(text))
    }
    for name in sorted(wanted - used):
        raise InputError(
            f"no formula uses {name!r}, so it cannot be replaced. {choices_hint(name, used)}"
        )


def note_percentages(modifier: ModifierSpec, notes: Notes) -> None:
    """20 for 20%, and 0.2 for 20%, are both valid factors."""
    factors = [side for side in modifier.sides if isinstance(side, float)]
    both_large = len(factors) == 2 and min(factors) >= 2
    if factors and (both_large or not 0.5 <= max(factors) <= 3):
        notes.noted(
            "`up` and `down` are factors on the yield, and these are far from 1. For ±20%, write "
            "up: 1.2 and down: 0.8.",
            f"{modifier.name!r} ({' and '.join(f'{factor:g}' for factor in factors)})",
        )
    if modifier.sizes and not modifier.absolute and max(modifier.sizes) > 2:
        notes.noted(
            "`relative` is a fraction, and this one is large. For 20%, write 0.2.",
            f"{modifier.name!r} ({max(modifier.sizes):.0%})",
        )


def note_scaled_signal(
    modifier: ModifierSpec, channels: list[PlannedChannel], notes: Notes
) -> None:
    """A free factor is nearly always meant for a background, but the default is all samples."""
    is_free = modifier.kind in ("normfactor", "shapefactor") and not modifier.settings.get("fixed")
    signals = (sample for channel in channels for sample in channel.samples if sample.is_signal)
    on_signal = any(applied.spec is modifier for s in signals for applied in s.modifiers)
    if is_free and on_signal and not modifier.samples:
        notes.noted(
            "A free factor has no `samples`, so it scales the signal too. Name its samples; if "
            "this is meant, write samples: [signals, backgrounds].",
            repr(modifier.name),
        )


def check_event_keys(channels: list[PlannedChannel], notes: Notes) -> None:
    """A cut or a weight that nothing takes up would be lost without a word."""
    for channel in channels:
        samples = channel.inputs
        any_trees = any(sample.source.trees for sample in samples)
        for sample in samples:
            # Beside trees, the channel's formulas are for those alone.
            own = sample.spec.source if any_trees else sample.source
            if sample.source.histograms and (own.variables or own.cuts or own.weights):
                raise InputError(
                    f"{sample.spec.place} in channel {channel.spec.name!r}: {ALREADY_FILLED}"
                )
        if channel.spec.binning.bins and not any_trees:
            raise notes.refusal(
                f"`bins` is for trees, and channel {channel.spec.name!r} has only histograms. "
                "Merge their bins with `rebin`."
            )


def note_gaps(channels: list[PlannedChannel], notes: Notes) -> None:
    """A pattern hides a missing histogram, where a plain name would be an error."""
    everywhere = {s.name: s.spec for channel in channels for s in channel.samples}
    for channel in channels:
        here = {sample.name for sample in channel.samples}
        for name, spec in everywhere.items():
            if name not in here and selects(spec.channels, channel.spec.name):
                notes.noted(
                    "A sample that a pattern found in some channels is missing from others, and "
                    "counts as empty there.",
                    f"{name!r} in channel {channel.spec.name!r}",
                )
