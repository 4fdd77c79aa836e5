"""The functions that scale samples, as formulas."""

import re

from pclimits._input.common.roofit.model import Factor, Model, Variable
from pclimits._input.formats.hs3.modifiers import Context
from pclimits._input.formats.hs3.node import Node

_GIVE_ROOT_FILE = "Give pclimits the ROOT file in place of the export."


def read_functions(model: Model, context: Context) -> None:
    """Add those that the samples use to `model`, with their variables."""
    terms = (term for c in model.channels for sample in c.samples for term in sample.terms)
    waiting = [term.variable for term in terms if isinstance(term, Factor)]
    while waiting:
        name = waiting.pop()
        if name in model.formulas or name in model.variables:
            continue
        if name in context.functions:
            model.formulas[name], operands = _formula(context.functions[name], context)
            waiting += operands
        elif context.variables.is_listed(name):
            default = Variable(1.0, -3.0, 5.0, constraint=context.constraints.of(name))
            context.variables.make(name, default, unbounded=True)


def _formula(function: Node, context: Context) -> tuple[str, list[str]]:
    """Its text, and the names in that."""
    from pclimits._input.common.expression.syntax import quoted

    kind = function["type"].text()
    if kind in ("product", "sum"):
        sign, key = ("*", "factors") if kind == "product" else ("+", "summands")
        function.allow("name", "type", key)
        parts = function[key].items()
        texts = (
            quoted(p.value) if isinstance(p.value, str) else f"({p.number()!r})" for p in parts
        )
        return sign.join(texts), [part.value for part in parts if isinstance(part.value, str)]
    if kind not in ("generic_function", "generic"):
        raise function.refusal(
            f"a sample is scaled by this {kind}, and pyhf has no such function. Use a product, a "
            "sum or a generic_function."
        )
    function.allow("name", "type", "expression")
    text = function["expression"].text()
    if context.dialect.is_old_root and re.search(r"_part\d+$", function["name"].text()):
        _check_piece(function, text, context)
    return text, re.findall(r"[\w.]+", text)


def _check_piece(function: Node, text: str, context: Context) -> None:
    """ROOT cuts a formula at each `*` outside brackets, and then strips the pieces of theirs."""
    if re.search(r"(?<!\w)x\[\d+\]|@\d", text):
        raise function.refusal(
            f"ROOT's export cut a formula into pieces, and lost the names of the parameters in "
            f"{text!r}. {_GIVE_ROOT_FILE}"
        )
    outside, found = text, 1
    while found:
        outside, found = re.subn(r"\([^()]*\)", "_", outside)
    if re.search(r"[\w.](?<!\d[eE])\s*[-+]|[<>=?|&]", outside):
        context.notes.approximated(
            "ROOT's export cuts a formula at each *, so that 1-a*b cannot be told from (1-a)*b. "
            f"The second was assumed, and may be wrong. {_GIVE_ROOT_FILE}",
            f"{function['name'].text()!r} = {text!r}",
        )
