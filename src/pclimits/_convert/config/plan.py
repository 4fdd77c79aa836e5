"""Expanding a config into the list of every histogram that the model needs. Nothing is read yet."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from pclimits._checks.size import VARIATIONS
from pclimits._convert.config.lookup import Location, discover, existing, locate, selects
from pclimits._convert.config.schema import ChannelSpec, Config, ModifierSpec, SampleSpec, Side
from pclimits._convert.config.source import ALREADY_FILLED, Source
from pclimits._convert.config.store import Store, fits, has_wildcard
from pclimits._convert.notes import Notes
from pclimits._errors import InputError
from pclimits._suggest import choices_hint, natural_key

_VARIATION = re.compile(r"(.+?)[_.-]*(?:1?up|1?down|dn)", re.IGNORECASE)


@dataclass(frozen=True)
class Applied:
    """A modifier on one sample, with its variations spelt out."""

    spec: ModifierSpec
    name: str
    sides: tuple[Side, ...]


@dataclass
class Planned:
    """A sample in one channel."""

    spec: SampleSpec
    name: str
    source: Source
    is_signal: bool = False
    modifiers: list[Applied] = field(default_factory=list)


@dataclass
class PlannedChannel:
    spec: ChannelSpec
    data: Planned | None
    samples: list[Planned]


@contextmanager
def at(place: str) -> Iterator[None]:
    """Say where in the config an error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def plan(config: Config, store: Store, notes: Notes) -> list[PlannedChannel]:
    channels = [_channel(spec, config, store, notes) for spec in config.channels]
    count = 0
    for modifier in config.modifiers:
        with at(modifier.place):
            _check_patterns(modifier.channels, [c.spec.name for c in channels], "channel")
            names = {name for c in channels for s in c.samples for name in _titles(s)}
            _check_patterns(modifier.samples + modifier.excluded, sorted(names), "sample")
            uses = sum(_apply(modifier, channel, store) for channel in channels)
            if not uses:
                raise InputError("it applies to no sample. Check its names and its patterns.")
            _check_renames(modifier, channels)
            VARIATIONS.check(count := count + uses)
    for sample in config.backgrounds + config.signals:
        with at(sample.place):
            _check_patterns(sample.channels, [c.spec.name for c in channels], "channel")
    _check_event_keys(channels, notes)
    _note_gaps(channels, notes)
    return channels


def _titles(sample: Planned) -> tuple[str, ...]:
    """What a modifier may call a sample."""
    return sample.name, "signals" if sample.is_signal else "backgrounds"


def _check_patterns(patterns: tuple[str, ...], names: list[str], kind: str) -> None:
    for pattern in patterns:
        if not any(fits(name, pattern) for name in names):
            raise InputError(f"no {kind} fits {pattern!r}. {choices_hint(pattern, names)}")


def _in_scope(modifier: ModifierSpec, sample: Planned, channel: ChannelSpec) -> bool:
    def named(patterns: tuple[str, ...]) -> bool:
        name, group = _titles(sample)
        return group in patterns or any(fits(name, pattern) for pattern in patterns)

    return (
        selects(modifier.channels, channel.name)
        and (not modifier.samples or named(modifier.samples))
        and not named(modifier.excluded)
    )


def _channel(spec: ChannelSpec, config: Config, store: Store, notes: Notes) -> PlannedChannel:
    data = None
    if config.data is not None:
        source = config.data.source.within(spec.source.unweighted())
        data = Planned(
            config.data, config.data.name, source.filled(channel=spec.name, sample=config.data.name)
        )
    samples: list[Planned] = []
    for is_signal, group in ((False, config.backgrounds), (True, config.signals)):
        for sample in group:
            if selects(sample.channels, spec.name):
                with at(f"{sample.place} in channel {spec.name!r}"):
                    samples += _expand(sample, is_signal, spec, config, store)
    if all(sample.is_signal for sample in samples):
        raise notes.refusal(f"channel {spec.name!r} has no background. Give it one, or remove it.")
    _check_distinct(samples + ([data] if data else []), spec.name, store, notes)
    return PlannedChannel(spec, data, samples)


def _expand(
    spec: SampleSpec, is_signal: bool, channel: ChannelSpec, config: Config, store: Store
) -> list[Planned]:
    template = spec.source.within(channel.source).filled(channel=channel.name)
    if not has_wildcard(spec.name):
        return [Planned(spec, spec.name, template.filled(sample=spec.name), is_signal)]
    names = sorted(discover(template, "sample", spec.name, store), key=natural_key)
    if not names:
        locate(template.filled(sample=spec.name), store)
        raise InputError("no sample fits this pattern. Check `file`, `histogram` and `tree`.")
    found = [Planned(spec, name, template.filled(sample=name), is_signal) for name in names]
    # The pattern sig_* also fits sig_500_jes_up, which is a variation and not a sample.
    variations = {
        location
        for sample in found
        for modifier in config.modifiers
        for side in _sides(modifier, modifier.name, sample, channel)
        if isinstance(side, Source) and _where(side) != _where(sample.source)
        for location in existing(side, store)
    }
    found = [s for s in found if variations.isdisjoint(existing(s.source, store))]
    known = {sample.name for sample in found}
    for name in sorted(known):
        if (match := _VARIATION.fullmatch(name)) and (base := _base(name, match.end(1), known)):
            raise InputError(
                f"the pattern also fits {name!r}, which looks like a variation of {base!r}. Make "
                "the pattern narrower, list the samples, or declare the variation in a config."
            )
    return found


def _base(name: str, end: int, known: set[str]) -> str | None:
    cuts = [end, *(index for index in range(end) if name[index] in "_.-")]
    return next((name[:cut] for cut in cuts if name[:cut] in known), None)


def _where(source: Source) -> tuple[tuple[str, ...], ...]:
    return source.files, source.objects


def _check_distinct(samples: list[Planned], channel: str, store: Store, notes: Notes) -> None:
    names: set[str] = set()
    users: dict[tuple[object, ...], Planned] = {}
    for sample in samples:
        if sample.name in names:
            raise notes.refusal(
                f"{sample.name!r} is named twice in channel {channel!r}. Make the patterns "
                "narrower, or rename one."
            )
        names.add(sample.name)
        with at(f"{sample.spec.place} in channel {channel!r}"):
            for file, name in locate(sample.source, store):
                # Signal points may share an input, such as one histogram at several scales.
                selection = (
                    (sample.source.cuts, sample.source.weights) if sample.source.trees else ()
                )
                other = users.setdefault((store.path(file), name, selection), sample)
                if other is not sample and not (other.is_signal and sample.is_signal):
                    raise InputError(
                        f"{name!r} in {store.path(file)} is already used by {other.name!r}, and "
                        "would count twice. Give each sample its own."
                    )


def _sides(
    modifier: ModifierSpec, name: str, sample: Planned, channel: ChannelSpec
) -> tuple[Side, ...]:
    values = {"channel": channel.name, "sample": sample.name, "modifier": name}
    return tuple(
        side.filled(**values).varied(sample.source) if isinstance(side, Source) else side
        for side in modifier.sides
    )


def _apply(modifier: ModifierSpec, channel: PlannedChannel, store: Store) -> int:
    """Put the modifier on the samples that it is for, and count them."""
    names = _discovered(modifier, channel, store) if has_wildcard(modifier.name) else None
    count = 0
    for sample in channel.samples:
        if not _in_scope(modifier, sample, channel.spec):
            continue
        for name in [modifier.name] if names is None else names.get(sample.name, []):
            sides = _sides(modifier, name, sample, channel.spec)
            sources = [side for side in sides if isinstance(side, Source)]
            if modifier.optional and sources and not any(existing(s, store) for s in sources):
                continue
            for source in sources:
                _check_varies(source, sample, modifier)
            if modifier.kind == "shapesys" and sources:
                sides = (_errors_source(sources[0], sample, modifier, channel.spec, store),)
            sample.modifiers.append(Applied(modifier, name, sides))
            count += 1
    return count


def _errors_source(
    source: Source, sample: Planned, modifier: ModifierSpec, channel: ChannelSpec, store: Store
) -> Source:
    """The histogram of a shapesys holds errors, which do not add up as yields do."""
    merged = channel.binning.rebin or channel.binning.flow not in (None, "drop")
    if merged or source.trees or len(locate(source, store)) > 1:
        raise InputError(
            f"{'absolute' if modifier.absolute else 'relative'} errors cannot be added up as "
            "yields are, so their histogram cannot be rebinned, folded, summed or filled from a "
            "tree. Give one histogram in the final bins, or a list of numbers."
        )
    if modifier.absolute:
        return replace(source, scale=abs(source.scale))
    return replace(source, scale=source.scale / (sample.source.scale or 1.0))


def _check_varies(source: Source, sample: Planned, modifier: ModifierSpec) -> None:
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


def _discovered(
    modifier: ModifierSpec, channel: PlannedChannel, store: Store
) -> dict[str, list[str]]:
    """For each sample, the names that fit the modifier's pattern and have a variation."""
    if not any(isinstance(side, Source) for side in modifier.sides):
        raise InputError("only a modifier with histograms or trees can have wildcards in its name.")
    # w_jets_jes_up could be `jets_jes` on w. It belongs to w_jets, whose name explains more of it.
    claims: dict[Location, list[tuple[str, str]]] = {}
    for sample in channel.samples:
        for side in _sides(modifier, "{modifier}", sample, channel.spec):
            if isinstance(side, Source):
                for name, locations in discover(side, "modifier", modifier.name, store).items():
                    for location in locations:
                        claims.setdefault(location, []).append((name, sample.name))
    names: dict[str, set[str]] = {}
    for rivals in claims.values():
        shortest = min(len(name) for name, _ in rivals)
        for name, owner in rivals:
            if len(name) == shortest:
                names.setdefault(owner, set()).add(name)
    return {owner: sorted(found, key=natural_key) for owner, found in names.items()}


def _check_renames(modifier: ModifierSpec, channels: list[PlannedChannel]) -> None:
    """A misspelt name in `replace` would leave the variation equal to the nominal yield."""
    wanted = {old for s in modifier.sides if isinstance(s, Source) for old, _ in s.renames}
    if not wanted:
        return
    from pclimits._convert.expression.syntax import names_in, parse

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


def _check_event_keys(channels: list[PlannedChannel], notes: Notes) -> None:
    """A cut or a weight that nothing takes up would be lost without a word."""
    for channel in channels:
        samples = channel.samples + ([channel.data] if channel.data else [])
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


def _note_gaps(channels: list[PlannedChannel], notes: Notes) -> None:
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
