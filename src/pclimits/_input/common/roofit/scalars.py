"""Modifiers with one parameter: normfactor, lumi, normsys and histosys."""

from collections import defaultdict
from dataclasses import replace

from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.draft import Draft, Link
from pclimits._input.common.roofit.model import Factor, Model, Overall, PerBin, Shape, Variable

Use = tuple[str, str, Factor | Overall | Shape]
# ROOT's "uniform" constraint is a Gaussian of width 100.
AS_GOOD_AS_FLAT = 50.0
# pyhf takes the logarithm of a normsys factor.
_ALMOST_ZERO = 1e-9


def write_scalars(model: Model, draft: Draft, notes: Notes) -> dict[str, str]:
    """Add the modifiers to `draft`, and return pyhf's name for each variable."""
    uses: dict[str, list[Use]] = defaultdict(list)
    for channel in model.channels:
        for sample in channel.samples:
            for term in sample.terms:
                if not isinstance(term, PerBin):
                    uses[term.variable].append((channel.name, sample.name, term))
    names = {}
    # Factors choose first, so that the parameter of interest keeps its name.
    for root_name in sorted(uses, key=lambda name: not isinstance(uses[name][0][2], Factor)):
        kinds = {isinstance(term, Factor) for _, _, term in uses[root_name]}
        if len(kinds) > 1:
            raise notes.refusal(
                f"{root_name!r} is both a NormFactor and the parameter of a systematic, which "
                "pyhf cannot express. Rename one of them."
            )
        write = _write_factor if kinds == {True} else _write_alpha
        names[root_name] = write(
            root_name, model.variables[root_name], uses[root_name], draft, notes
        )
    return names


def _write_factor(
    root_name: str, variable: Variable, uses: list[Use], draft: Draft, notes: Notes
) -> str:
    constraint = variable.constraint
    if constraint is None or (variable.constant and root_name != "Lumi"):
        name, kind = draft.claim(root_name), "normfactor"
    elif "lumi" in draft.parameters or constraint.kind != "gaussian":
        raise notes.refusal(
            f"the normfactor {root_name!r} has a constraint. pyhf has one such factor, the "
            "luminosity. Write this one as an OverallSys."
        )
    else:
        name = kind = "lumi"
        draft.configure(name, auxdata=[constraint.centre], sigmas=[constraint.width])
    _configure(draft, name, variable)
    draft.links.append(Link(root_name, name))
    for channel, sample, _ in uses:
        draft.add_modifier(channel, sample, name, kind)
    return name


def _write_alpha(
    root_name: str, variable: Variable, uses: list[Use], draft: Draft, notes: Notes
) -> str:
    name = draft.claim(root_name.removeprefix("alpha_") or root_name, root_name)
    reaches_zero = any(isinstance(t, Overall) and 0 in (t.low, t.high) for _, _, t in uses)
    uses = [_with_positive_factors(use, notes) for use in uses]
    constraint = variable.constraint
    if not variable.constant and (constraint is None or constraint.width != 1):
        _write_flat(name, variable, uses, draft, notes)
        draft.links.append(Link(root_name, name, offset=-1.0, only_at=0.0))
        return name
    draft.links.append(Link(root_name, name, only_at=0.0 if reaches_zero else None))
    if (variable.value, variable.low, variable.high, variable.constant) != (0, -5, 5, False):
        _configure(draft, name, variable)
    if constraint is not None and constraint.centre != 0:
        draft.configure(name, auxdata=[constraint.centre])
    for channel, sample, term in uses:
        if isinstance(term, Overall):
            draft.add_modifier(channel, sample, name, "normsys", {"lo": term.low, "hi": term.high})
        elif isinstance(term, Shape):
            data = {"lo_data": term.low.tolist(), "hi_data": term.high.tolist()}
            draft.add_modifier(channel, sample, name, "histosys", data)
    return name


def _with_positive_factors(use: Use, notes: Notes) -> Use:
    channel, sample, term = use
    if not isinstance(term, Overall) or min(term.low, term.high) > 0:
        return use
    place = f"OverallSys {term.name!r} on sample {sample!r} of channel {channel!r}"
    if min(term.low, term.high) < 0:
        raise notes.refusal(
            f"{place} has Low = {term.low:g} and High = {term.high:g}. Both are factors: make "
            "them positive."
        )
    notes.approximated(
        f"A factor of 0 became {_ALMOST_ZERO:g}, since pyhf takes its logarithm. As in ROOT, the "
        "sample all but vanishes at a pull of 1σ and stays so beyond.",
        place,
    )
    low, high = term.low or _ALMOST_ZERO, term.high or _ALMOST_ZERO
    return channel, sample, replace(term, low=low, high=high)


def _write_flat(name: str, variable: Variable, uses: list[Use], draft: Draft, notes: Notes) -> None:
    """An alpha with next to no constraint is a free factor, if it scales all its samples alike."""
    if variable.constraint is not None and variable.constraint.width < AS_GOOD_AS_FLAT:
        raise notes.refusal(
            f"the constraint on {name!r} has the width {variable.constraint.width:g}, and pyhf "
            "has only 1. Scale the variations so that they stand for one standard deviation."
        )
    cause = 'ConstraintTerm Type="Uniform"' if variable.constraint else "The lack of a constraint"
    sizes = {(term.low, term.high) if isinstance(term, Overall) else None for _, _, term in uses}
    size = sizes.pop()
    if sizes or size is None or (size[0] - 1) * (size[1] - 1) >= 0:
        raise notes.refusal(
            f"{cause} on {name!r} cannot be expressed in pyhf: it is on a "
            "HistoSys, or on OverallSys that are one-sided or differ in size. A Gaussian in its "
            "place would make the limit too tight. Use a NormFactor or a ShapeFactor."
        )
    low, high = size

    def factor(pull: float) -> float:
        return float((high if pull > 0 else low) ** min(abs(pull), 20.0))

    ends = sorted([factor(variable.low), factor(variable.high)])
    _configure(draft, name, Variable(factor(variable.value), ends[0], ends[1]))
    for channel, sample, _ in uses:
        draft.add_modifier(channel, sample, name, "normfactor")
    notes.approximated(
        'ConstraintTerm Type="Uniform", a Gaussian of width 100 in ROOT, became a free normfactor '
        "that spans the same yields."
        if variable.constraint
        else "A normsys without a constraint became a free normfactor that spans the same yields.",
        repr(name),
    )


def _configure(draft: Draft, name: str, variable: Variable) -> None:
    draft.configure(name, inits=[variable.value], bounds=[[variable.low, variable.high]])
    if variable.constant:
        draft.configure(name, fixed=True)
