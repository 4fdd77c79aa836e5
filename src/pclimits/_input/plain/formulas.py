"""Formulas as normfactors, by a change of variables; or failing that, as systematics."""

import itertools
import math
from collections import defaultdict

import numpy as np

from pclimits._extensions.functions import Floats, evaluate, normsys_factors, shift
from pclimits._extensions.spec import (
    ARGUMENT,
    Formula,
    Interpolation,
    Json,
    arguments_of,
    labels_in,
)
from pclimits._input.plain.constraints import constrain_by_channel
from pclimits._input.plain.draft import (
    PlainDraft,
    add_linear,
    drop_constraint,
    gaussian_of,
    modifier,
    of_type,
    scale,
)
from pclimits._input.plain.products import (
    Base,
    NoSubstitutionError,
    Product,
    as_product,
    substitute,
)
from pclimits._input.size_limits import CELLS

# JSON has no infinity. A new variable may go this many times its start, or 1.
_FAR = 1e6
_PULLS = np.linspace(-2, 2, 41)
_RANGES = (
    "To turn a formula into a product, parameters are replaced by ratios, which cannot keep their "
    "ranges. Nothing changes unless a fit would reach the end of a range."
)
_AS_SYSTEMATIC = (
    "A formula of constrained parameters, as a param with two widths or ROOT's ConstraintTerm of "
    'Type="Gamma" or Type="LogNormal" makes, became a systematic with the same yields at ±1σ. The '
    "sizes are for pulls within 2σ."
)


def replace_formulas(draft: PlainDraft) -> None:
    samples = [(sample, place) for sample, place in draft.samples() if "anchors" not in sample]
    types = {name: {item["type"] for _, _, item in uses} for name, uses in draft.uses().items()}
    if not any(ARGUMENT in kinds for kinds in types.values()) and not any(
        "formulas" in s for s, _ in samples
    ):
        return
    for sample, _ in samples:
        _put_in_constants(draft, sample)
    pulls = _needed_as_pulls([sample for sample, _ in samples], types)
    gaussians = {}
    for name in sorted(pulls):
        if (found := gaussian_of(types[name], draft.settings.get(name, {}))) is None:
            raise draft.refusal(f"a formula of {name!r} that is no product of powers")
        gaussians[name] = found
    products = []
    for sample, place in samples:
        names = arguments_of(sample)
        formulas = sample.pop("formulas", [])
        for item in of_type(sample, "normfactor"):
            names[label := f"factor {item['name']}"] = item["name"]
            formulas.append(label)
        sample["modifiers"] = [
            m for m in sample["modifiers"] if m["type"] not in (ARGUMENT, "normfactor")
        ]
        product = Product(1.0)
        for formula in formulas:
            if pulls.isdisjoint(names[label] for label in labels_in(formula)):
                product = product.times(as_product(formula, names) or Product(math.nan))
            else:
                _as_systematics(draft, sample, place, formula, names, gaussians)
        products.append(product)
    for name, (centre, width) in gaussians.items():
        _measure_in_sigmas(draft, name, centre, width, types[name])
    _as_normfactors(draft, [sample for sample, _ in samples], products)


def _put_in_constants(draft: PlainDraft, sample: Json) -> None:
    held = {
        label: draft.settings[name].get("inits", [1.0])[0]
        for label, name in arguments_of(sample).items()
        if draft.settings.get(name, {}).get("fixed")
    }

    def filled(formula: Formula) -> Formula:
        if not isinstance(formula, list):
            return held.get(formula, formula)
        formula = [formula[0], *map(filled, formula[1:])]
        return formula if any(labels_in(formula)) else float(evaluate(formula, {})[0])

    sample["formulas"] = list(map(filled, sample.get("formulas", ())))


def _needed_as_pulls(samples: list[Json], types: dict[str, set[str]]) -> set[str]:
    """The parameters of formulas that no change of variables can turn into normfactors."""
    offsets: defaultdict[str, set[float]] = defaultdict(set)
    groups, pulls = [], set()
    for sample in samples:
        names = arguments_of(sample)
        for formula in sample["formulas"]:
            groups.append({names[label] for label in labels_in(formula)})
            product = as_product(formula, names)
            pulls |= groups[-1] if product is None else set()
            for base in product.powers if product else ():
                offsets[base.name].add(base.offset)
    for name, found in offsets.items():
        found |= {0.0} if "normfactor" in types[name] else set()
        if len(found) > 1 or not types[name] <= {ARGUMENT, "normfactor"}:
            pulls.add(name)
    while more := {name for group in groups if group & pulls for name in group} - pulls:
        pulls |= more
    return pulls


def _as_systematics(
    draft: PlainDraft,
    sample: Json,
    place: str,
    formula: Formula,
    names: dict[str, str],
    gaussians: dict[str, tuple[float, float]],
) -> None:
    """Each parameter gets a normsys, or a histosys if that is nearer, from the formula at ±1σ."""
    own = list(dict.fromkeys(names[label] for label in labels_in(formula)))

    def at(pulls: dict[str, Floats]) -> Floats:
        values = {
            label: gaussians[name][0] + gaussians[name][1] * pulls.get(name, np.zeros(1))
            for label, name in names.items()
            if name in own
        }
        found: Floats = evaluate(formula, values)
        return found

    centre, stand_ins = float(at({})[0]), {}
    if not centre or not math.isfinite(centre):
        raise draft.refusal(f"a formula on {place} that is 0 at the centres of its constraints")
    scale(sample, centre)
    for name in own:
        exact, ends = at({name: _PULLS}) / centre, at({name: np.array([-1.0, 1.0])}) / centre
        linear = 1 + shift(Interpolation(), ends[:1] - 1, ends[1:] - 1, _PULLS)[:, 0]
        stand_ins[name] = normsys_factors(None, ends[:1], ends[1:], _PULLS[None])[0]
        if np.abs(stand_ins[name] - exact).max() < np.abs(linear - exact).max():
            earlier = next((m for m in of_type(sample, "normsys") if m["name"] == name), None)
            if earlier is None:
                sample["modifiers"].append(earlier := modifier(name, "normsys", {"hi": 1, "lo": 1}))
            earlier["data"]["lo"] *= float(ends[0])
            earlier["data"]["hi"] *= float(ends[1])
        else:
            stand_ins[name] = linear
            add_linear(draft, sample, place, name, np.outer(ends - 1, sample["data"]))
    for group in [(name,) for name in own] + list(itertools.combinations(own, 2)):
        product = np.prod([stand_ins[name] for name in group], axis=0)
        gap = np.abs(at(dict.fromkeys(group, _PULLS)) / centre - product)
        draft.differs(
            _AS_SYSTEMATIC, np.nanmax(gap), f"{' with '.join(map(repr, group))} on {place}"
        )


def _measure_in_sigmas(
    draft: PlainDraft, name: str, centre: float, width: float, types: set[str]
) -> None:
    entry = draft.settings.setdefault(name, {"name": name})
    if not types.isdisjoint(("normsys", "histosys")):
        if (centre, width) != (0, 1):
            raise draft.refusal(f"a formula of the systematic {name!r}, whose constraint is moved,")
    else:
        entry["inits"] = [(entry.get("inits", [1.0])[0] - centre) / width]
        entry["bounds"] = [[(end - centre) / width for end in entry.get("bounds", [[0, 10]])[0]]]
    if entry.get("constraint") == "poisson":
        draft.notes.approximated("A Poisson constraint became a Gaussian of its width.", repr(name))
    drop_constraint(entry)


def _as_normfactors(draft: PlainDraft, samples: list[Json], products: list[Product]) -> None:
    bases = list(dict.fromkeys(base for product in products for base in product.powers))
    old_settings = {base.name: draft.settings.get(base.name, {"name": base.name}) for base in bases}
    constrained = [
        base
        for base in bases
        if (entry := old_settings[base.name]).get("constraint", "none") != "none"
        and not entry.get("fixed")
    ]
    rows = [item.powers for item in products] + [{base: 1} for base in constrained]
    CELLS.check(len(bases) * max(len(rows), len(bases)), draft.notes.name)
    old = np.array([[row.get(base, 0) for base in bases] for row in rows], dtype=float)
    values = np.array([draft.start(base.name) + base.offset for base in bases])
    # Each base is turned to start positive: 1 - x is kept as that, and not as x - 1.
    signs = np.where((values < 0) & [base.offset != 0 for base in bases], -1.0, 1.0)
    try:
        powers, new_from_old = substitute(old)
    except NoSubstitutionError as error:
        raise draft.refusal(
            f"a formula of {bases[error.index].name!r}, in whichever variables,"
        ) from None
    names = [
        _declare(draft, bases, signs, signs * values, row, index)
        for index, row in enumerate(new_from_old)
    ]
    factors = [[names[index] for index in np.flatnonzero(row)] for row in powers]
    turns = np.prod(signs**old, axis=1)
    for sample, product, own, turn in zip(samples, products, factors, turns, strict=False):
        sample["modifiers"][:0] = [modifier(name, "normfactor") for name in own]
        if product.coefficient * turn != 1:
            scale(sample, product.coefficient * turn)
    for row, base in enumerate(constrained, start=len(products)):
        entry = old_settings[base.name]
        constrain_by_channel(draft, base.name, entry, factors[row], turns[row], base.offset)


def _declare(
    draft: PlainDraft, bases: list[Base], signs: Floats, starts: Floats, powers: Floats, index: int
) -> str:
    """Make the settings of the new variable that takes the place of a base, and return its name."""
    used, (old, offset) = np.flatnonzero(powers), bases[index]
    name = _name_of([(bases[i], signs[i], powers[i]) for i in used])
    if name == old:
        return name
    entry = draft.settings.pop(old, {})
    [bounds], start = entry.get("bounds", [[0, 10]]), float(np.prod(starts[used] ** powers[used]))
    if used.tolist() == [index] and powers[index] == 1:
        ends = sorted(float(signs[index] * (end + offset)) for end in bounds)
    else:
        ends = [0.0, _FAR * max(abs(start), 1)]
        if not 0 <= start < math.inf or entry.get("fixed"):
            raise draft.refusal(f"a formula of {old!r}, which is held or does not start above 0,")
        if bounds[0] > 0 or bounds[1] < _FAR:
            draft.notes.approximated(_RANGES, repr(old))
    if old == draft.poi or name in draft.settings:
        raise draft.refusal(f"a formula of {old!r}, which needs the new variable {name!r},")
    draft.settings[name] = {"name": name, "inits": [start], "bounds": [ends]}
    return name


def _name_of(parts: list[tuple[Base, float, float]]) -> str:
    """From (base, sign, power): b_over_d, or 1_minus_f."""
    top: list[str] = []
    bottom: list[str] = []
    for (name, offset), sign, power in parts:
        if sign < 0:
            name = f"{-offset:g}_minus_{name}"
        elif offset:
            name = f"{name}_{'plus' if offset > 0 else 'minus'}_{abs(offset):g}"
        shown = name if abs(power) == 1 else f"{name}_to_{abs(power):g}"
        (top if power > 0 else bottom).append(shown)
    return "_over_".join(["_times_".join(top) or "1", *bottom])
