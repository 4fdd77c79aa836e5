"""MC pulls as staterrors, with a number of modifiers that does not grow with the number of bins.

A pull x adds x * sqrt(sum((C e)^2)) to a bin, where each sample has the error e and the factors C.
A term x * C * e for each sample profiles to the same likelihood. A staterror is such a term on a
sample that no histosys moves, so one with shapes hands part of its yield to a second sample, which
has the same factors and carries the staterror.
"""

import copy
import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from pclimits._extensions.functions import Floats
from pclimits._extensions.spec import MC_ERROR, PER_BIN, Json
from pclimits._input.plain.draft import PlainDraft, modifier, of_type, set_yields
from pclimits._support.conventions import part_name

_REACH = 7.0  # in sigmas
_SPLIT = (
    "autoMCStats has one parameter for each process in a bin, where Combine has one for their sum. "
    "The profile likelihood is the same within 7σ, but the Asimov data are not, and with a noisy "
    "signal they move CLs and the expected limits. Give pclimits the card itself, which it reads "
    "exactly."
)


def replace_mc_errors(draft: PlainDraft) -> None:
    taken = set(draft.uses())
    names: dict[str, str] = {}
    bounds: defaultdict[str, list[list[float]]] = defaultdict(list)
    # A sample has one staterror for all channels. pyhf orders its parameters by their names.
    for channel in sorted(draft.channels, key=lambda channel: channel["name"]):
        users: Counter[tuple[str, int]] = Counter()
        for sample in list(channel["samples"]):
            errors = np.zeros(len(sample["data"]))
            for item in of_type(sample, MC_ERROR):
                own = np.array(item["data"]) * _floating(draft, item["name"], errors.size)
                users.update((item["name"], index) for index in np.flatnonzero(own).tolist())
                errors = np.hypot(errors, own)
                sample["modifiers"].remove(item)
            if not errors.any():
                continue
            carrier, yields = sample, np.array(sample["data"])
            if of_type(sample, "histosys") or (errors[yields <= 0] > 0).any():
                channel["samples"].append(carrier := _split_off(sample, errors))
            if carrier["name"] not in names:
                name = re.sub(r"\W+", "_", f"prop_bin_{carrier['name']}").rstrip("_")
                while name in taken:
                    name += "_"
                names[carrier["name"]] = name
                taken.add(name)
            name = names[carrier["name"]]
            carrier["modifiers"].append(modifier(name, "staterror", errors.tolist()))
            reach = np.where(errors > 0, _REACH * errors / carrier["data"], 0.0)
            bounds[name] += [[1 - w, 1 + w] if w else [0.0, 2.0] for w in reach.tolist()]
        if max(users.values(), default=0) > 1:
            draft.notes.approximated(_SPLIT, f"channel {channel['name']!r}")
    for name in taken - draft.uses().keys():
        draft.settings.pop(name, None)
    draft.settings |= {name: {"name": name, "bounds": ranges} for name, ranges in bounds.items()}


def _floating(draft: PlainDraft, name: str, bins: int) -> Any:
    entry = draft.settings.get(name, {})
    low, high = np.array(entry.get("bounds", [[-_REACH, _REACH]] * bins)).T
    floating = (low < high) & (not entry.get("fixed"))
    if np.any(np.array(entry.get("inits", 0)) * ~floating) or np.any(entry.get("auxdata", 0)):
        raise draft.refusal(f"the MC pull {name!r}, which is held or centred away from 0,")
    return floating


def _split_off(sample: Json, errors: Floats) -> Json:
    """The size of the share changes nothing. This one keeps both parts positive where it can."""
    yields = np.array(sample["data"], dtype=float)
    share = np.where(yields > 0, np.clip(yields / 2, errors / 10, 5 * errors), errors) * (
        errors > 0
    )
    factors = [m for m in sample["modifiers"] if m["type"] not in (*PER_BIN, "histosys")]
    set_yields(sample, yields - share)
    return {
        "name": part_name(sample["name"], "MC"),
        "data": share.tolist(),
        "modifiers": copy.deepcopy(factors),
    }
