"""Channels of different sources that seem to count the same events."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations

from pclimits._errors import Notice
from pclimits._input.catalogue.measurement import config_of, settings_of
from pclimits._input.catalogue.outline import processes
from pclimits._input.checks.places import Spec
from pclimits._input.combine.sharing import Home
from pclimits._support.wording import some

# Equal counts are taken for a copy if independent channels would give a pair less often than this.
_COINCIDENCE = 0.02


def same_data_notices(
    spec: Spec, homes: Mapping[str, Home], sources: Sequence[str]
) -> list[Notice]:
    """Few events agree by chance, so such channels must also share their name or background."""
    counts = {item["name"]: tuple(item["data"]) for item in spec["observations"]}
    channels = [channel for channel in spec["channels"] if channel["name"] in homes]
    settings, poi = settings_of(spec), config_of(spec)["poi"]

    def background(channel: Spec) -> list[list[float]]:
        found = processes(channel, settings, poi).values()
        return sorted(process.events for process in found if not process.is_signal)

    sizes = Counter(len(counts[channel["name"]]) for channel in channels)
    alike: defaultdict[tuple[float, ...], list[Spec]] = defaultdict(list)
    for channel in channels:
        alike[counts[channel["name"]]].append(channel)
    places = []
    for events, group in alike.items():
        # Two Poisson counts of mean n agree once in about sqrt(4 pi n) tries.
        chance = math.exp(-0.5 * sum(math.log1p(4 * math.pi * abs(n)) for n in events))
        is_rare = chance * math.comb(sizes[len(events)], 2) < _COINCIDENCE
        for pair in combinations(group, 2):
            first, second = (homes[channel["name"]] for channel in pair)
            if first.member != second.member and (
                is_rare
                or (first.name == second.name and sum(events) >= 1)
                or background(pair[0]) == background(pair[1])
            ):
                named = (f"{c['name']!r} of {sources[homes[c['name']].member]}" for c in pair)
                places.append(" and ".join(named))
    if not places:
        return []
    message = (
        f"The same data seem to be in two sources: {some(places)}. Events that count twice make "
        "the limits too strong. If they are the same, leave one out with --drop-channel NAME."
    )
    return [Notice("same-data", message)]
