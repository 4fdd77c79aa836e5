"""Constraints that the type of a modifier does not imply, in the forms that plain JSON has."""

import math

import numpy as np

from pclimits._extensions.spec import Json
from pclimits._input.common.roofit.model import AS_GOOD_AS_FLAT
from pclimits._input.plain.draft import (
    PlainDraft,
    add_linear,
    drop_constraint,
    gaussian_of,
    modifier,
)
from pclimits._input.size_limits import ALL_HISTOGRAM_BINS

_Uses = list[tuple[Json, Json, Json]]
# A Poisson count of this size is a Gaussian: the pulls agree to 0.01% at 3 sigma.
_GAUSSIAN_COUNT = 1e8
# The logarithm of the largest factor at one sigma that a normsys still follows closely.
_WIDE = 2.0
_FURTHEST_PULL = 20.0


def replace_constraints(draft: PlainDraft, *, auxiliary: bool) -> None:
    for name, uses in draft.uses().items():
        entry, types = draft.settings.get(name, {}), {item["type"] for _, _, item in uses}
        if "constraint" not in entry:
            continue
        if entry.get("fixed") or (
            entry["constraint"] == "none" and types <= {"normfactor", "shapefactor"}
        ):
            drop_constraint(entry)
        elif types == {"normfactor"}:
            constrain_by_channel(draft, name, entry, [name])
        elif types == {"shapefactor"}:
            _per_bin(draft, name, entry, uses, auxiliary=auxiliary)
        else:
            _systematic(draft, name, entry, uses)
    for entry in draft.settings.values():
        if "constraint" in entry:  # on a parameter that nothing uses
            drop_constraint(entry)


def constrain_by_channel(
    draft: PlainDraft,
    name: str,
    entry: Json,
    factors: list[str],
    sign: float = 1.0,
    offset: float = 0.0,
) -> None:
    """Write a constraint as a channel, where the `factors` multiply to sign * (name + offset)."""
    modifiers = [modifier(factor, "normfactor") for factor in factors]
    [datum] = entry["auxdata"]
    if entry["constraint"] == "poisson":
        [factor] = entry["factors"]
        draft.add_constraint(
            f"{name} constraint", [datum], [sign * factor], modifiers, -factor * offset
        )
    else:
        centre, [width] = sign * (datum + offset), entry["sigmas"]
        count = max(_GAUSSIAN_COUNT, (centre / width) * (centre / width))
        slope = math.sqrt(count) / width
        draft.add_constraint(
            f"{name} constraint", [count], [slope], modifiers, count - slope * centre
        )
    drop_constraint(entry)


def _per_bin(draft: PlainDraft, name: str, entry: Json, uses: _Uses, *, auxiliary: bool) -> None:
    bins = len(entry["auxdata"])
    centres, widths = np.array([gaussian_of(set(), entry, index) for index in range(bins)]).T
    bounds = np.array(entry.get("bounds", [[0, 10]] * bins), dtype=float)
    starts, floating = np.array(entry.get("inits", [1.0] * bins)), bounds[:, 0] < bounds[:, 1]
    if entry["constraint"] == "poisson":
        if auxiliary:
            modifiers = [modifier(name, "shapefactor")]
            draft.add_constraint(
                f"{name}_constraint", entry["auxdata"], entry["factors"], modifiers
            )
            drop_constraint(entry)
            return
        widths = np.array(entry["factors"]) ** -0.5
        draft.notes.approximated(
            'ConstraintType="Poisson" on a bin that several samples share became Gaussian, of the '
            "same width: plain JSON has no such modifier. --auxiliary-channels keeps it exact, and "
            "so does giving pclimits the original file.",
            f"{name!r} (relative errors up to {widths[floating].max(initial=0):.0%})",
        )
    drop_constraint(entry)
    if len({channel["name"] for channel, _, _ in uses}) == 1:
        yields = np.array([sample["data"] for _, sample, _ in uses], dtype=float)
        # pyhf adds the samples' errors in quadrature, and divides by their total.
        norm, total = np.sqrt((yields**2).sum(axis=0)), yields.sum(axis=0)
        errors = np.nan_to_num(np.abs(yields * total) * widths * floating / norm)
        for (_, _, item), own in zip(uses, errors, strict=True):
            item.update(type="staterror", data=own.tolist())
        if (floating & (total <= 0)).any():
            entry.update(sigmas=widths.tolist(), fixed=False)
        if (centres != 1).any():
            entry["auxdata"] = centres.tolist()
        return
    # Of the constrained modifiers, only a pull can span channels.
    ALL_HISTOGRAM_BINS.check(
        len(uses) * bins * int(floating.sum()), f"{draft.notes.name}: {name!r}"
    )
    if (starts[~floating] != 1).any():
        raise draft.refusal(f"{name!r}, with a bin that is held away from 1,")
    del draft.settings[name]
    for _, sample, item in uses:
        sample["modifiers"].remove(item)
    for index in np.flatnonzero(floating):
        own, width = f"{name}_bin_{index}", widths[index]
        start, centre, *ends = (
            (np.array([starts[index], centres[index], *bounds[index]]) - 1) / width
        ).tolist()
        draft.settings[own] = {"name": own, "inits": [start], "bounds": [ends]}
        if centre:
            draft.settings[own]["auxdata"] = [centre]
        for channel, sample, _ in uses:
            step = width * np.array(sample["data"]) * (np.arange(bins) == index)
            place = f"{sample['name']!r} in channel {channel['name']!r}"
            add_linear(draft, sample, place, own, np.array([-step, step]))


def _systematic(draft: PlainDraft, name: str, entry: Json, uses: _Uses) -> None:
    gaussian = gaussian_of(set(), entry)
    if entry["constraint"] == "gaussian" and entry["sigmas"] == [1]:
        del entry["constraint"], entry["sigmas"]
        return
    if gaussian and gaussian[1] < AS_GOOD_AS_FLAT:
        raise draft.refusal(f"the constraint on {name!r}, which is not a Gaussian of width 1,")
    drop_constraint(entry)
    [start], [bounds] = entry.get("inits", [0.0]), entry.get("bounds", [[-5.0, 5.0]])
    sizes = {(m["data"]["lo"], m["data"]["hi"]) for _, _, m in uses if m["type"] == "normsys"}
    all_normsys = all(item["type"] == "normsys" for _, _, item in uses)
    if all_normsys and len(sizes) == 1 and math.prod(end - 1 for end in min(sizes)) < 0:
        [(low, high)] = sizes
        start, *ends = (
            (high if pull > 0 else low) ** min(abs(pull), _FURTHEST_PULL)
            for pull in (start, *bounds)
        )
        entry.update(inits=[start], bounds=[sorted(ends)])
        for _, sample, item in uses:
            sample["modifiers"][sample["modifiers"].index(item)] = modifier(name, "normfactor")
        cause = 'ConstraintTerm Type="Uniform"' if gaussian else "A normsys without a constraint"
        draft.notes.approximated(
            f"{cause} became a free normfactor that spans the same yields.", repr(name)
        )
    elif all_normsys and not gaussian and bounds == [-1, 1]:
        end = float(np.abs(np.log(list(sizes))).max()) / _WIDE
        entry.update(inits=[start * end], bounds=[[-end, end]])
        for _, _, item in uses:
            item["data"] = {side: factor ** (1 / end) for side, factor in item["data"].items()}
            item.pop("interpolation", None)
        draft.notes.approximated(
            "A lnU with unequal values has no form in plain JSON. It keeps its range, but gains a "
            f"wide Gaussian constraint (a factor of {math.exp(_WIDE):.1f} at 1σ).",
            f"{name!r}, whose constraint adds up to {end**2:.2g} to -2 ln L",
        )
    else:
        cause = 'ConstraintTerm Type="Uniform"' if gaussian else "the lack of a constraint"
        raise draft.refusal(
            f"{cause} on {name!r}, which is on a shape or on normalisations that are one-sided or "
            "differ in size,"
        )
