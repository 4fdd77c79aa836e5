"""What the modifiers say about each bin's uncertainty, and where pyhf does something else."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclimits._errors import InputError, Notice
from pclimits._extensions.spec import MC_ERROR
from pclimits._input.checks.places import Spec, place
from pclimits._input.checks.samples import Channel, Sample
from pclimits._input.checks.yields import Yields
from pclimits._support.wording import abbreviate

# An error that adds less than this to its bin's Poisson variance moves no limit by 0.5%.
_NEGLIGIBLE = 0.01
_PINNED = 0.01  # in sigmas: a systematic that can move no further has no effect


@dataclass(frozen=True)
class Gamma:
    """A per-bin parameter for which pyhf finds no width, so that it fixes it by default."""

    index: int
    where: str
    bin: int
    error: float
    on_signal: bool
    has_yield: bool


def widthless_gammas(channels: list[Channel], settings: list[Spec], config: Any) -> list[Gamma]:
    """Find the per-bin parameters whose uncertainty is zero.

    `channels` must be in pyhf's order, which is that of a shared staterror's parameters.
    """
    own_width = {entry["name"] for entry in settings if "sigmas" in entry or "factors" in entry}
    offsets: defaultdict[str, int] = defaultdict(int)
    gammas = []
    first_bins = accumulate((channel.bins for channel in channels), initial=0)
    for channel, first in zip(channels, first_bins, strict=False):
        for name, users in _per_bin_modifiers(channel).items():
            start = config.par_slice(name).start + offsets[name]
            offsets[name] += channel.bins
            if name in own_width:
                continue
            for index in range(channel.bins):
                total = sum(sample.yields[index] for sample, _ in users)
                sample, modifier = max(users, key=lambda user: abs(user[1]["data"][index]))
                error = modifier["data"][index]
                if total <= 0 or error == 0 or (error < 0 and modifier["type"] == "shapesys"):
                    where = place(channel.name, sample.name, modifier, index)
                    detail = f"{where}, with {total:.4g} +- {error:.4g} events"
                    size = math.hypot(*(user["data"][index] for _, user in users))
                    on_signal = all(user.is_signal for user, _ in users)
                    gammas.append(
                        Gamma(start + index, detail, first + index, size, on_signal, total != 0)
                    )
    return gammas


def _per_bin_modifiers(channel: Channel) -> dict[str, list[tuple[Sample, Spec]]]:
    users = defaultdict(list)
    for sample in channel.samples:
        for modifier in sample.modifiers("shapesys", "staterror"):
            users[modifier["name"]].append((sample, modifier))
    return users


def gamma_notices(
    gammas: list[Gamma], fixed: NDArray[np.bool_], yields: Yields
) -> Iterator[Notice]:
    strength = yields.greatest_strength() if any(g.on_signal and g.error for g in gammas) else 1.0

    def matters(gamma: Gamma) -> bool:
        error = gamma.error * (strength if gamma.on_signal else 1.0)
        return bool(error > math.sqrt(_NEGLIGIBLE * yields.background[gamma.bin]))

    if dropped := [
        gamma.where
        for gamma in gammas
        if matters(gamma) and (fixed[gamma.index] or not gamma.has_yield)
    ]:
        yield Notice(
            "dropped-uncertainty",
            "pyhf ignores a per-bin uncertainty where the yield is not positive, and a negative "
            f"shapesys, so the limit may be too strong: {abbreviate(dropped)}. Merge bins or "
            "samples until the yield is positive, or give the uncertainty as a histosys.",
        )
    if freed := [gamma.where for gamma in gammas if gamma.has_yield and not fixed[gamma.index]]:
        yield Notice(
            "invented-uncertainty",
            "pyhf gives a per-bin parameter with no usable uncertainty a placeholder of 100% and "
            f"fixes it, but here it has been set free: {abbreviate(freed)}. Remove its "
            '"fixed": false from the measurement, or start fixed_params from '
            "model.config.suggested_fixed().",
        )


@dataclass(frozen=True)
class Spread:
    """The background's uncertainty before any fit: per bin, and by bin and shared parameter."""

    variance: NDArray[np.float64]
    shifts: NDArray[np.float64]


def background_spread(channels: list[Channel]) -> Spread:
    columns = _numbered([s for c in channels for s in c.backgrounds], "normsys", "histosys")
    variance = np.zeros(sum(channel.bins for channel in channels))
    shifts = np.zeros((len(columns), variance.size))
    start = 0
    for channel in channels:
        bins = slice(start, start + channel.bins)
        start = bins.stop
        for sample in channel.backgrounds:
            normsys, histosys = sample.modifiers("normsys"), sample.modifiers("histosys")
            spans = np.array([m["data"]["hi"] - m["data"]["lo"] for m in normsys], float)
            nominal = np.array(sample.yields, float)
            shifts[[columns[m["name"]] for m in normsys], bins] += np.outer(spans / 2, nominal)
            up, down = sample.variations["hi_data"], sample.variations["lo_data"]
            shifts[[columns[m["name"]] for m in histosys], bins] += (up - down) / 2
            for modifier in sample.modifiers("shapesys", "staterror", MC_ERROR):
                variance[bins] += np.array(modifier["data"], float) ** 2
    return Spread(variance, shifts.T)


def _numbered(samples: list[Sample], *types: str) -> dict[str, int]:
    names = dict.fromkeys([m["name"] for sample in samples for m in sample.modifiers(*types)])
    return {name: index for index, name in enumerate(names)}


def negative_variations(channels: list[Channel]) -> list[Notice]:
    """Where one histosys, moved by one sigma, takes a bin's whole background below zero."""
    sides = ("hi_data", "lo_data")
    found = []
    for channel in channels:
        rows = _numbered(channel.backgrounds, "histosys")
        totals = np.zeros(channel.bins)
        varied = np.zeros((len(rows), len(sides), channel.bins))
        for sample in channel.backgrounds:
            floor = -np.inf if sample.floor is None else sample.floor
            nominal = np.maximum(sample.yields, floor)
            totals += nominal
            own = np.array([rows[m["name"]] for m in sample.modifiers("histosys")], int)
            for column, side in enumerate(sides):
                varied[own, column] += np.maximum(sample.variations[side], floor) - nominal
        varied += totals
        names = list(rows)
        for row, column, index in np.argwhere(varied < -1e-6 * np.maximum(totals, 1e-3)):
            where = place(channel.name, None, {"type": "histosys", "name": names[row]}, index)
            events = varied[row, column, index]
            found.append(f"{where}, where {sides[column]!r} gives {events:.4g} events")
    if not found:
        return []
    message = (
        "A variation of one sigma makes the total background of a bin negative, where the "
        f"likelihood has no meaning: {abbreviate(found)}. Merge bins, or limit the variation."
    )
    return [Notice("negative-variation", message)]


def pinned_shapes(channels: list[Channel]) -> list[Notice]:
    """Warn of a histosys that cannot leave zero, on a side, without a rate turning negative."""
    blocked: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for channel in channels:
        rows = _numbered(channel.backgrounds, "histosys")
        totals, slopes = np.zeros(channel.bins), np.zeros((len(rows), channel.bins))
        for sample in channel.backgrounds:
            totals += np.maximum(sample.yields, -np.inf if sample.floor is None else sample.floor)
            if sample.floor is None:
                own = np.array([rows[m["name"]] for m in sample.modifiers("histosys")], int)
                slopes[own] += (sample.variations["hi_data"] - sample.variations["lo_data"]) / 2
        names = list(rows)
        for row, index in np.argwhere((_PINNED * np.abs(slopes) > totals) & (slopes != 0)):
            side = "below" if slopes[row, index] > 0 else "above"
            blocked[names[row]].setdefault(side, place(channel.name, index=index))
    if not blocked:
        return []
    found = [
        f"{name!r} cannot go {' or '.join(sorted(sides))} zero, because of {min(sides.values())}"
        for name, sides in blocked.items()
    ]
    message = (
        "A histosys moves a bin in which no background is expected, so its smallest pull would "
        f"make a rate negative, and the fit loses that uncertainty: {abbreviate(found)}. Hold each "
        "sample at zero or above with --clip, or merge such bins."
    )
    return [Notice("pinned-shape", message)]


def check_no_overflow(channels: list[Spec], settings: list[Spec], config: Any) -> None:
    """pyhf squares yields and errors in the type that they come in, and integers wrap around."""
    variances: dict[str, dict[str, Any]] = {}
    for channel in channels:
        for sample in channel["samples"]:
            for modifier in sample["modifiers"]:
                if modifier["type"] not in ("shapesys", "staterror"):
                    continue
                nominal, error = np.array([sample["data"], modifier["data"]], dtype=float)
                if modifier["type"] == "shapesys":  # pyhf drops a negative one
                    error = np.maximum(error, 0.0)
                sums = variances.setdefault(modifier["name"], {})
                sums[channel["name"]] = sums.get(channel["name"], 0.0) + np.array(
                    [nominal, error**2]
                )
    overridden = {s["name"] for s in settings if s.keys() & {"factors", "sigmas"}}
    for name, sums in variances.items():
        nominal, variance = np.hstack([sums[c] for c in config.channels if c in sums])
        members = config.param_set(name)
        if name in overridden or members.n_parameters != nominal.size:
            continue
        with np.errstate(all="ignore"):
            relative = np.sqrt(variance) / nominal
            poisson = members.pdf_type == "poisson"
            built = np.array(members.factors, float) ** -0.5 if poisson else members.width()
        if not np.isclose(built, relative, rtol=1e-3)[(nominal > 0) & (variance > 0)].all():
            raise InputError(
                f"pyhf has given {name!r} a constraint that does not match its yields and errors. "
                "That happens when arrays of integers overflow as it squares them. Build the "
                "model from floats, such as array.astype(float)."
            )
