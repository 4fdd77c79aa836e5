"""The samples of each channel, once the patterns of a config are expanded."""

from dataclasses import replace

from pclimits._errors import InputError
from pclimits._input.common.notes import Notes
from pclimits._input.formats.config import mistakes
from pclimits._input.formats.config.planned import Applied, Planned, PlannedChannel
from pclimits._input.formats.config.schema import (
    ChannelSpec,
    Config,
    ModifierSpec,
    SampleSpec,
    Side,
)
from pclimits._input.formats.config.source import Source
from pclimits._input.formats.config.store import (
    Location,
    Store,
    discover,
    existing,
    fits,
    has_wildcard,
    locate,
    selects,
)
from pclimits._input.size_limits import VARIATIONS
from pclimits._support.wording import choices_hint, error_prefix, natural_key


def plan(config: Config, store: Store, notes: Notes) -> list[PlannedChannel]:
    channels = [_channel(spec, config, store, notes) for spec in config.channels]
    count = 0
    for modifier in config.modifiers:
        with error_prefix(modifier.place):
            _check_patterns(modifier.channels, [c.spec.name for c in channels], "channel")
            names = {name for c in channels for s in c.samples for name in _titles(s)}
            _check_patterns(modifier.samples + modifier.excluded, sorted(names), "sample")
            uses = sum(_apply(modifier, channel, store) for channel in channels)
            if not uses:
                raise InputError("it applies to no sample. Check its names and its patterns.")
            mistakes.check_renames(modifier, channels)
            mistakes.note_percentages(modifier, notes)
            mistakes.note_scaled_signal(modifier, channels, notes)
            VARIATIONS.check(count := count + uses)
    for sample in config.backgrounds + config.signals:
        with error_prefix(sample.place):
            _check_patterns(sample.channels, [c.spec.name for c in channels], "channel")
    for channel in channels:
        for planned in channel.inputs:
            with error_prefix(f"{planned.spec.place} in channel {channel.spec.name!r}"):
                mistakes.check_sum(planned, store)
    mistakes.check_event_keys(channels, notes)
    mistakes.note_gaps(channels, notes)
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
                with error_prefix(f"{sample.place} in channel {spec.name!r}"):
                    samples += _expand(sample, is_signal, spec, config, store)
    if all(sample.is_signal for sample in samples):
        raise notes.refusal(f"channel {spec.name!r} has no background. Give it one, or remove it.")
    mistakes.check_distinct(samples + ([data] if data else []), spec.name, store, notes)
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
    mistakes.check_not_variations(sample.name for sample in found)
    return found


def _where(source: Source) -> tuple[tuple[str, ...], ...]:
    return source.files, source.objects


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
                mistakes.check_varies(source, sample, modifier)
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
