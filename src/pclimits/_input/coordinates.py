"""Grid coordinates from the names of signals."""

import re
from collections import defaultdict
from collections.abc import Sequence

_NUMBER = re.compile(
    r"""(?<![A-Za-z0-9])
        (?P<prefix>[A-Za-z]*)
        (?P<number>(?:(?<=[_=])-)?\d{1,15}(?:[.p]\d+)?(?:e-?\d{1,2})?)
        (?P<unit>[kMGT]eV|[munp]s|[mc]?m)?
        (?![A-Za-z0-9])""",
    re.VERBOSE | re.ASCII,
)


def coordinates(names: Sequence[str]) -> list[tuple[float, ...]]:
    """The numbers in each of a family of names: 'C1N2_1p5_200.5' gives (1.5, 200.5).

    A number joined to letters, as in 'm500' or '13TeV', counts only if it varies in the family,
    or if the name has no other kind.
    """
    found = [list(_NUMBER.finditer(name)) for name in names]
    seen: defaultdict[tuple[int, str, str], set[str]] = defaultdict(set)
    for matches in found:
        for index, match in enumerate(matches):
            seen[index, match["prefix"], match["unit"]].add(match["number"])

    def values(matches: list[re.Match[str]]) -> tuple[float, ...]:
        bare = [match[0] == match["number"] for match in matches]
        return tuple(
            _number(match["number"])
            for index, match in enumerate(matches)
            if bare[index] or not any(bare) or len(seen[index, match["prefix"], match["unit"]]) > 1
        )

    return [values(matches) for matches in found]


def default_labels(count: int) -> tuple[str, ...]:
    return tuple(f"x{index + 1}" for index in range(count))


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdigit() else float(text.replace("p", "."))
