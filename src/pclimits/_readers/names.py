"""Regions, signals and grid coordinates from the names of files."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Sequence

_EDGE = r"[._\- ]"
_BACKGROUND = re.compile(
    rf"(?<![a-z])(?:bkg|background)(?:{_EDGE}?only)?(?![a-z])|(?:bkg|background){_EDGE}?only",
    re.IGNORECASE,
)
_PATCH = re.compile(rf"^patch(?:set)?{_EDGE}+|{_EDGE}+patch(?:set)?$", re.IGNORECASE)
_NUMBER = re.compile(
    r"""(?<![A-Za-z0-9])
        (?P<prefix>[A-Za-z]*)
        (?P<number>(?:(?<=[_=])-)?\d{1,15}(?:[.p]\d+)?(?:e-?\d{1,2})?)
        (?P<unit>[kMGT]eV|[munp]s|[mc]?m)?
        (?![A-Za-z0-9])""",
    re.VERBOSE | re.ASCII,
)


def says_background(stem: str) -> bool:
    return _BACKGROUND.search(stem) is not None


def signal_name(stem: str) -> str:
    """'patch.sbottom_900_250_60' and 'sbottom_900_250_60_patch' give 'sbottom_900_250_60'."""
    return _PATCH.sub("", stem) or stem


def words(path: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", _BACKGROUND.sub(" ", path).casefold()))


def region_names(files: Sequence[tuple[str, str | None]]) -> list[str | None]:
    """Name regions from the (folder, stem) of their backgrounds, as briefly as tells them apart.

    A stem of None stands for the complete workspaces in that folder.
    """
    folders = {folder for folder, _ in files}
    if len(files) == 1:
        return [posixpath.basename(files[0][0]) or None]
    common = posixpath.commonprefix([folder.split("/") for folder in folders])
    names = []
    for folder, stem in files:
        parts = [part for part in folder.split("/")[len(common) :] if part]
        if not parts or sum(other == folder for other, _ in files) > 1:
            short = "workspaces" if stem is None else _BACKGROUND.sub("", stem).strip("._- ")
            parts.append(short or stem or "")
        names.append("/".join(parts))
    return [
        name if names.count(name) == 1 else posixpath.join(folder, stem or "workspaces")
        for name, (folder, stem) in zip(names, files, strict=True)
    ]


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


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdigit() else float(text.replace("p", "."))
