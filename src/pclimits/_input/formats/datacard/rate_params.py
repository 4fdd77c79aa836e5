"""rateParam, extArg and param. The text of a formula is parsed, and never run."""

import math
import re

import numpy as np

from pclimits._errors import InputError
from pclimits._extensions import spec
from pclimits._extensions.functions import evaluate
from pclimits._extensions.spec import Json, labels_in
from pclimits._input.formats.datacard.card import POI, Card, Formula, Variable
from pclimits._input.formats.datacard.sample import Sample, gaussian, setting
from pclimits._input.formats.datacard.words import Word
from pclimits._input.size_limits import NESTING
from pclimits._support.wording import choices_hint

# JSON has no infinity. A free factor may go this many times its start, or 1, either way.
_FAR = 1e6


class RateParams:
    """The factors that a card's rateParams put on its processes.

    `settings` begins with those of the nuisances, and gains each parameter that is used.
    """

    def __init__(self, card: Card, mass: float | None, settings: dict[str, Json]) -> None:
        self._card, self._mass, self.settings = card, mass, dict(settings)
        self._known: dict[str, spec.Formula] = {}

    def scale(self, sample: Sample, name: str) -> None:
        for factor in _factors(self._value(name, ())):
            starts = {label: np.array(self.settings[label]["inits"]) for label in labels_in(factor)}
            start = float(evaluate(factor, starts)[0])
            if not math.isfinite(start):
                word = self._card.definitions[name].where
                raise word.refusal(f"the formula {word} has no finite value. Correct it.")
            if starts or start <= 0:
                sample.add_factor(factor, start)
            else:
                sample.scale(start)

    def _value(self, name: str, within: tuple[str, ...]) -> spec.Formula:
        """In a formula, a constant or frozen parameter is its value."""
        card = self._card
        definition = card.definitions.get(name)
        if not isinstance(definition, Formula):
            constraint = card.gaussians.get(name)
            if constraint:  # it sets the start and the range
                definition = Variable(constraint.mean, constraint.bounds, constraint.where)
            assert definition
            if within and (name in card.frozen or definition.is_constant):
                return definition.start
            return self._parameter(name, definition)
        if name in within or len(within) > NESTING:
            raise definition.where.refusal(
                f"{name!r} depends on itself, or on a chain of over {NESTING} formulae. Rewrite it."
            )
        if name in card.gaussians:
            raise card.gaussians[name].where.refusal(
                f"{name!r} is a formula, which cannot have a `param` line. Constrain its arguments."
            )
        if name not in self._known:
            self._known[name] = self._read(definition, (*within, name))
        return self._known[name]

    def _parameter(self, name: str, variable: Variable) -> spec.Formula:
        far = _FAR * max(abs(variable.start), 1)
        low, high = (
            end if math.isfinite(end) else math.copysign(far, end) for end in variable.bounds
        )
        entry = self.settings[name] = setting(name, variable.start, (low, high))
        if variable.is_constant:
            entry["fixed"] = True
        if (constraint := self._card.gaussians.get(name)) is None:
            return name
        mean, below, above = constraint.mean, constraint.below, constraint.above
        if below == above:
            entry |= gaussian(mean, above)
            return name
        # With two widths the parameter is the pull, so that its constraint is a plain Gaussian.
        entry |= setting(name, 0, ((low - mean) / below, (high - mean) / above)) | gaussian(0, 1)
        return [
            "add",
            mean,
            ["add", ["mul", below, ["min", name, 0]], ["mul", above, ["max", name, 0]]],
        ]

    def _read(self, formula: Formula, within: tuple[str, ...]) -> spec.Formula:
        from pclimits._input.common.expression.syntax import as_formula, parse

        word = formula.where
        arguments = {
            key: self._argument(name, word, within)
            for index, name in enumerate(formula.arguments)
            for key in (name, f"_{index}")
        }

        def argument(key: str) -> spec.Formula:
            if key not in arguments:
                shown = re.sub(r"^_(?=\d+$)", "@", key)
                raise InputError(f"{shown} is not among the formula's arguments. List it after it.")
            return arguments[key]

        try:
            tree = parse(re.sub(r"@(\d+)", r"_\1", word.text))
        except InputError:
            raise word.refusal(
                f"the formula {word} cannot be read. Write it with no spaces, as (@0*@1/@2)."
            ) from None
        try:
            return as_formula(tree, argument)
        except InputError as error:
            raise word.refusal(str(error)) from None

    def _argument(self, name: str, word: Word, within: tuple[str, ...]) -> spec.Formula:
        card = self._card
        if name in card.definitions or name in card.gaussians:
            return self._value(name, within)
        if name == "MH":
            if self._mass is None:
                raise word.refusal("this formula needs MH. Give it with --mass.")
            return self._mass
        if name == POI:
            raise word.refusal(
                f"a formula of {POI!r} makes a physics model, and there are none: {POI!r} scales "
                "the signals, and nothing else. Use a rateParam in its place, and name that with "
                "--poi."
            )
        lines = [nuisance for nuisance in card.nuisances if nuisance.name == name]
        if any(line.kind == "lnU" for line in lines) or (lines and name not in self.settings):
            raise word.refusal(
                f"{name!r} is a lnU, or acts on no process, so it cannot be an argument. Declare "
                "it with extArg or param."
            )
        if lines:
            if self.settings[name]["inits"] == [0] and "constraint" not in self.settings[name]:
                self.settings[name] = self.settings[name] | gaussian(0, 1)
            return name
        hint = choices_hint(name, [*card.definitions, *card.gaussians])
        raise word.refusal(f"the argument {name!r} is not defined. {hint}")


def _factors(formula: spec.Formula) -> list[spec.Formula]:
    """A product is taken apart, so that plain parameters become normfactors."""
    if isinstance(formula, list) and formula[0] == "mul":
        return [*_factors(formula[1]), *_factors(formula[2])]
    return [formula]
