"""What the modifiers say about each bin's uncertainty, and where pyhf does something else."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclimits._checks.places import Spec, is_scaled_by, place, some
from pclimits._errors import Notice


@dataclass(frozen=True)
class Gamma:
    """A per-bin parameter for which pyhf finds no width, so that it fixes it by default."""

    index: int
    where: str
    has_uncertainty: bool
    has_yield: bool


def widthless_gammas(channels: list[Spec], settings: list[Spec], config: Any) -> list[Gamma]:
    """`channels` must be in pyhf's order, which is that of a shared staterror's parameters."""
    own_width = {entry["name"] for entry in settings if "sigmas" in entry or "factors" in entry}
    offsets: defaultdict[str, int] = defaultdict(int)
    gammas = []
    for channel in channels:
        for name, users in _per_bin_modifiers(channel).items():
            start = config.par_slice(name).start + offsets[name]
            offsets[name] += len(users[0][0]["data"])
            if name in own_width:
                continue
            for index in range(len(users[0][0]["data"])):
                total = sum(sample["data"][index] for sample, _ in users)
                sample, modifier = max(users, key=lambda user: abs(user[1]["data"][index]))
                error = modifier["data"][index]
                if total <= 0 or error == 0 or (error < 0 and modifier["type"] == "shapesys"):
                    where = place(channel["name"], sample["name"], modifier, index)
                    detail = f"{where}, with {total:.4g} +- {error:.4g} events"
                    gammas.append(Gamma(start + index, detail, error != 0, total != 0))
    return gammas


def _per_bin_modifiers(channel: Spec) -> dict[str, list[tuple[Spec, Spec]]]:
    users = defaultdict(list)
    for sample in channel["samples"]:
        for modifier in sample["modifiers"]:
            if modifier["type"] in ("shapesys", "staterror"):
                users[modifier["name"]].append((sample, modifier))
    return users


def gamma_notices(gammas: list[Gamma], fixed: NDArray[np.bool_]) -> Iterator[Notice]:
    if dropped := [
        gamma.where
        for gamma in gammas
        if gamma.has_uncertainty and (fixed[gamma.index] or not gamma.has_yield)
    ]:
        yield Notice(
            "dropped-uncertainty",
            "pyhf ignores a per-bin uncertainty where the yield is not positive, and a negative "
            f"shapesys, so the limit may be too strong: {some(dropped)}. Merge bins or samples "
            "until the yield is positive, or give the uncertainty as a histosys.",
        )
    if freed := [gamma.where for gamma in gammas if gamma.has_yield and not fixed[gamma.index]]:
        yield Notice(
            "invented-uncertainty",
            "pyhf gives a per-bin parameter with no usable uncertainty a placeholder of 100% and "
            f"fixes it, but here it has been set free: {some(freed)}. Remove its "
            '"fixed": false from the measurement, or start fixed_params from '
            "model.config.suggested_fixed().",
        )


@dataclass(frozen=True)
class Spread:
    """The background's uncertainty before any fit: per bin, and by bin and shared parameter."""

    variance: NDArray[np.float64]
    shifts: NDArray[np.float64]


def background_spread(channels: list[Spec], poi: str) -> Spread:
    size = sum(len(channel["samples"][0]["data"]) for channel in channels)
    variance = [0.0] * size
    columns: defaultdict[str, list[float]] = defaultdict(lambda: [0.0] * size)
    start = 0
    for channel in channels:
        for sample in channel["samples"]:
            for modifier in () if is_scaled_by(sample, poi) else sample["modifiers"]:
                kind, data = modifier["type"], modifier.get("data")
                if kind == "normsys":
                    column, half = columns[modifier["name"]], (data["hi"] - data["lo"]) / 2
                    for index, nominal in enumerate(sample["data"], start):
                        column[index] += nominal * half
                elif kind == "histosys":
                    column, down = columns[modifier["name"]], data["lo_data"]
                    for index, up in enumerate(data["hi_data"]):
                        column[start + index] += (up - down[index]) / 2
                elif kind in ("shapesys", "staterror"):
                    for index, error in enumerate(data, start):
                        variance[index] += error * error
        start += len(channel["samples"][0]["data"])
    return Spread(np.array(variance), np.array(list(columns.values())).reshape(-1, size).T)


def negative_variations(channels: list[Spec], poi: str) -> list[Notice]:
    """Where one histosys, moved by one sigma, takes a bin's whole background below zero."""
    found = []
    for channel in channels:
        samples = [sample for sample in channel["samples"] if not is_scaled_by(sample, poi)]
        totals = [sum(yields) for yields in zip(*(s["data"] for s in samples), strict=True)]
        varied: dict[tuple[str, str], list[float]] = {}
        for sample in samples:
            for modifier in sample["modifiers"]:
                if modifier["type"] == "histosys":
                    for side, values in modifier["data"].items():
                        row = varied.setdefault((modifier["name"], side), totals.copy())
                        for index, nominal in enumerate(sample["data"]):
                            row[index] += values[index] - nominal
        for (name, side), row in varied.items():
            for index, total in enumerate(row):
                if total < -1e-6 * max(totals[index], 1e-3):
                    where = place(channel["name"], None, {"type": "histosys", "name": name}, index)
                    found.append(f"{where}, where {side!r} gives {total:.4g} events")
    if not found:
        return []
    message = (
        "A variation of one sigma makes the total background of a bin negative, where the "
        f"likelihood has no meaning: {some(found)}. Merge bins, or limit the variation."
    )
    return [Notice("negative-variation", message)]
