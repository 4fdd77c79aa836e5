"""From a `Card` to a pyhf workspace."""

from collections import defaultdict

import numpy as np

from pclimits._extensions.spec import Json
from pclimits._input.common.notes import Notes
from pclimits._input.common.root_files import RootFiles
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.datacard.card import POI, SHAPES, Card, Channel, Column
from pclimits._input.formats.datacard.histograms import Histograms
from pclimits._input.formats.datacard.mc_stats import add_mc_stats
from pclimits._input.formats.datacard.nuisances import Nuisances
from pclimits._input.formats.datacard.rate_params import RateParams
from pclimits._input.formats.datacard.sample import Region, Sample, setting
from pclimits._input.formats.datacard.templates import Acting, Template, observed_counts
from pclimits._input.size_limits import ALL_HISTOGRAM_BINS, BINS
from pclimits._settings import SEEING, Blinding
from pclimits._support.conventions import FLAT_GROUP

_GAMMA_TOLERANCE = 0.05  # of the rate, or of one event


def convert_card(
    card: Card,
    mass: float | None = None,
    *,
    strict: bool = False,
    blinding: Blinding = SEEING,
) -> Conversion:
    notes = Notes(card.name)
    for message, place in card.remarks:
        notes.noted(message, place)
    # What overflows is not finite, and the checks of the workspace then name its place.
    with RootFiles() as files, np.errstate(all="ignore"):
        builder = _Builder(card, Histograms(files, mass), notes, blinding)
        channels, counts, settings = builder.build(mass)
        files.note_cycles(notes)
    workspace = {
        "channels": channels,
        "observations": counts,
        "measurements": [{"name": "datacard", "config": {"poi": POI, "parameters": settings}}],
        "version": "1.0.0",
    }
    groups = builder.groups({entry["name"] for entry in settings})
    return Conversion(workspace, notices=notes.notices(strict=strict), groups=groups)


class _Builder:
    def __init__(
        self, card: Card, histograms: Histograms, notes: Notes, blinding: Blinding
    ) -> None:
        self._card, self._histograms, self._notes = card, histograms, notes
        self._nuisances = Nuisances(card)
        self._blinded = blinding.hidden([c.name for c in card.channels])
        self._mc_settings: list[Json] = []
        self._bins = self._cells = 0
        self._effects: defaultdict[Column, list[Acting]] = defaultdict(list)
        for nuisance in card.nuisances:
            for column, effect in nuisance.effects.items():
                self._effects[column].append(Acting(nuisance, effect))

    def build(self, mass: float | None) -> tuple[list[Json], list[Json], list[Json]]:
        """The channels, the observations and the settings."""
        card = self._card
        samples: dict[Column, Sample] = {}
        built = [(self._region(channel, samples), channel) for channel in card.channels]
        built = [(region, channel) for region, channel in built if region.samples]
        if not built:
            raise self._notes.refusal("every rate is 0. Give the expected numbers of events.")
        rates = RateParams(card, mass, self._nuisances.settings)
        for column, sample in samples.items():
            for name in column.factors:
                rates.scale(sample, name)
        known: dict[str, Json] = {POI: setting(POI, 1, (0, 20)), **rates.settings}
        for name in card.gaussians.keys() - known.keys() - card.frozen:
            message = "A param that no rateParam uses has no effect."
            self._notes.noted(message, f"{name!r} in {card.gaussians[name].where.place}")
        with_mc = [
            (region, channel.mc_stats)
            for region, channel in built
            if channel.mc_stats and channel.mc_stats.threshold >= 0
        ]
        self._mc_settings = add_mc_stats(with_mc, known)
        channels: list[Json] = [
            {"name": region.name, "samples": [sample.as_json() for sample in region.samples]}
            for region, _ in built
        ]
        used = {m["name"] for c in channels for sample in c["samples"] for m in sample["modifiers"]}
        settings = [
            {**entry, "fixed": True} if name in card.frozen else entry
            for name, entry in known.items()
            if name in used
        ]
        counts = [{"name": region.name, "data": region.counts.tolist()} for region, _ in built]
        return channels, counts, settings + self._mc_settings

    def groups(self, parameters: set[str]) -> dict[str, tuple[str, ...]]:
        """A member with no effect is left out. One that the card never defines is noted."""
        card = self._card
        idle = {nuisance.name for nuisance in card.nuisances} | card.gaussians.keys()
        groups = {}
        if self._mc_settings:
            groups["autoMCStats"] = tuple(entry["name"] for entry in self._mc_settings)
        if flat := [n.name for n in card.nuisances if n.kind == "lnU" and n.name in parameters]:
            groups[FLAT_GROUP] = tuple(dict.fromkeys(flat))
        for name, members in card.groups.items():
            groups[name] = tuple(item for item in dict.fromkeys(members) if item in parameters)
            for member in members:
                if member not in parameters and member not in idle:
                    self._notes.noted(
                        "A group names what is no parameter of the workspace, and goes without it.",
                        f"{member!r} in {name!r}",
                    )
        return groups

    def _region(self, channel: Channel, samples: dict[Column, Sample]) -> Region:
        counts = observed_counts(channel, self._histograms, blind=channel.name in self._blinded)
        region = Region(channel.name, counts, [])
        self._bins += region.counts.size
        BINS.check(self._bins, self._card.name)
        for column in channel.columns:
            # One histogram may serve many columns, and is copied for each.
            self._cells += region.counts.size * (1 + len(self._effects[column]))
            ALL_HISTOGRAM_BINS.check(self._cells, self._card.name)
            if sample := self._sample(channel, column, region.counts.size):
                samples[column] = sample
                region.samples.append(sample)
        if not region.samples and region.counts.any():
            raise channel.where.refusal(
                f"the channel {channel.name!r} observes events, but all its rates are 0. Give it "
                "a background, or remove it."
            )
        empty = np.all([sample.yields <= 0 for sample in region.samples], axis=0)
        if (unexplained := (region.counts > 0) & empty).any() and channel.shapes:
            for sample in (sample for sample in region.samples if not sample.floored):
                sample.yields[unexplained] = sample.least
            self._notes.noted(
                "A bin has events where no process expects any. As in Combine, every process gets "
                "a billionth of its rate there, the signal too, so these events count in favour of "
                "whichever is largest. Merge the bin with a neighbour.",
                f"channel {channel.name!r}, bin {unexplained.argmax() + 1} (counting from 1)",
            )
        return region

    def _sample(self, channel: Channel, column: Column, bins: int) -> Sample | None:
        effects = self._effects[column]
        gammas = [item for item in effects if item.nuisance.kind == "gmN"]
        if column.rate == 0 and not gammas:
            return None
        template = Template(channel, column, self._histograms, bins)
        if template.rate == 0 and not gammas:
            return None
        rate = _per_event(gammas, template.rate) if gammas else template.rate
        if gammas and channel.mc_stats and column.shapes and template.rate:
            rate = template.rate / max(gammas[0].nuisance.events or 0, 1)  # as Combine has it
        sample = template.sample(rate)
        if column.is_signal:
            sample.add_factor(POI, 1.0)
        morphs = []
        for item in effects:
            if item.nuisance.kind in SHAPES and template.is_morphed_by(*item):
                morphs.append(item)
            else:
                self._nuisances.add_factor(sample, *item)
        template.add_morphs(sample, morphs, self._nuisances.settings)
        return sample


def _per_event(gammas: list[Acting], rate: float) -> float:
    """The yield for each event in the sideband of a gmN, which takes the place of the rate."""
    (nuisance, effect), *others = gammas
    if others:
        raise others[0].effect.where.refusal(
            f"this process already has the gmN {nuisance.name!r}, and can have only one."
        )
    expected = effect.value * (nuisance.events or 0)
    if abs(expected - rate) > max(_GAMMA_TOLERANCE * max(expected, rate, 1), effect.value):
        raise effect.where.refusal(
            f"N = {nuisance.events} times {effect.value:g} is {expected:g}, but the rate is "
            f"{rate:g}. Correct one of the three."
        )
    return effect.value
