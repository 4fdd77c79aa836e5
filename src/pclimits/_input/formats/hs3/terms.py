"""A likelihood as a flat list: channels with their data, and constraint terms."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from pclimits._input.formats.hs3.node import Node
from pclimits._input.size_limits import NESTING, PARAMETERS


@dataclass
class Terms:
    """The factors of an HS3 likelihood: its channels and its constraints.

    `observed` has the values that datasets give to the variates of constraints.
    """

    channels: list[tuple[Node, Node]] = field(default_factory=list)
    constraints: list[Node] = field(default_factory=list)
    observed: dict[str, float] = field(default_factory=dict)


def read_terms(document: Node, analysis: Node) -> Terms:
    distributions, datasets = (document[key].by_name() for key in ("distributions", "data"))
    likelihood = analysis["likelihood"].look_up(document["likelihoods"].by_name(), "likelihoods")
    if not any(pdf["type"].text() == "histfactory_dist" for pdf in distributions.values()):
        named = (reference.value for reference in likelihood.get("distributions", []).items())
        first = next(
            (distributions[n] for n in named if isinstance(n, str) and n in distributions),
            likelihood,
        )
        raise not_histfactory(first)
    likelihood.allow("name", "distributions", "data", "aux_distributions")
    references = likelihood["distributions"].items(), likelihood["data"].items()
    if len(references[0]) != len(references[1]) or not references[0]:
        raise likelihood.refusal("each distribution needs one dataset. Export the file again.")
    terms = Terms()

    def pair(reference: Node, given: Node, depth: int) -> None:
        pdf = reference.look_up(distributions, "distributions")
        data = given.look_up(datasets, "data") if isinstance(given.value, str) else given
        if pdf["type"].text() == "combined_dist" and depth < NESTING:
            ours, theirs = _components(pdf), _components(data)
            if ours.keys() != theirs.keys() or pdf["columns"].texts() != data["columns"].texts():
                raise pdf.refusal("its columns or keys are not those of its data. Match them.")
            for key in ours:
                pair(ours[key], theirs[key], depth + 1)
            return
        for factor in factors(pdf, distributions):
            if factor["type"].text() == "histfactory_dist":
                terms.channels.append((factor, data))
            else:
                terms.constraints.append(factor)
                if not isinstance(data.value, dict) or data["type"].text() != "binned":
                    terms.observed |= _observed(factor, data)
                elif factor is pdf:
                    raise not_histfactory(pdf)
        PARAMETERS.check(len(terms.channels) + len(terms.constraints), document.file)

    for reference, given in zip(*references, strict=True):
        pair(reference, given, 0)
    if not terms.channels:
        raise not_histfactory(terms.constraints[0] if terms.constraints else likelihood)
    for owner, key in ((likelihood, "aux_distributions"), (analysis, "aux_likelihood_terms")):
        for reference in owner.get(key, []).items():
            terms.constraints += factors(
                reference.look_up(distributions, "distributions"), distributions
            )
    return terms


def not_histfactory(pdf: Node) -> Exception:
    return pdf.refusal(
        f"this is a {pdf.get('type', 'likelihood with no channel').text()}, and only HistFactory "
        "models (histfactory_dist) can be converted, not analytic or unbinned ones. Give the "
        "HistFactory XML, if there is one, or fill histograms from the model and list them in a "
        "config."
    )


def factors(pdf: Node, distributions: dict[str, Node]) -> Iterator[Node]:
    """The distributions that `pdf` is a product of."""
    waiting, seen = [pdf], set()
    while waiting:
        node = waiting.pop()
        if node.place in seen:
            raise node.refusal("it is a factor of one product twice. Remove one.")
        seen.add(node.place)
        if node["type"].text() == "product_dist":
            node.allow("name", "type", "factors", "x")
            names = reversed(node["factors"].items())
            waiting += [name.look_up(distributions, "distributions") for name in names]
        elif node["type"].text() == "array_dist":
            node.allow("name", "type", "component_type", "components", "default_parameters")
            shared = {**node.get("default_parameters", {}).mapping(), "name": node["name"].text()}
            for item in node["components"].items():
                kind = node["component_type"].text()
                yield replace(item, value={**shared, **item.mapping(), "type": kind})
        else:
            yield node


def _components(combined: Node) -> dict[tuple[str, ...], Node]:
    combined.allow("name", "type", "columns", "components")
    found = {}
    for item in combined["components"].items():
        others = [key for key in item.mapping() if key != "key"]
        if len(others) != 1:
            raise item.refusal("a component has a key and names one member. Correct it.")
        found[tuple(item["key"].texts())] = item[others[0]]
    return found


def _observed(pdf: Node, data: Node) -> dict[str, float]:
    if "x" not in pdf:
        raise not_histfactory(pdf)
    variate = pdf["x"].text()
    if not isinstance(data.value, dict):
        return {variate: data.number()}
    if data["type"].text() == "point":
        data.allow("name", "type", "value", "axes")
        return {variate: data["value"].number()}
    data.allow("name", "type", "axes", "entries")
    names, rows = list(data["axes"].by_name()), data["entries"].items()
    if len(rows) != 1 or variate not in names:
        raise not_histfactory(pdf)
    return {variate: float(rows[0].numbers(len(names))[names.index(variate)])}
