"""Regions and signals from the names of files."""

import posixpath
import re
from collections.abc import Sequence

_EDGE = r"[._\- ]"
_BACKGROUND = re.compile(
    rf"(?<![a-z])(?:bkg|background)(?:{_EDGE}?only)?(?![a-z])|(?:bkg|background){_EDGE}?only",
    re.IGNORECASE,
)
_PATCH = re.compile(rf"^patch(?:set)?{_EDGE}+|{_EDGE}+patch(?:set)?$", re.IGNORECASE)


def says_background(stem: str) -> bool:
    return _BACKGROUND.search(stem) is not None


def signal_name(stem: str) -> str:
    """'patch.sbottom_900_250_60' and 'sbottom_900_250_60_patch' give 'sbottom_900_250_60'."""
    return _PATCH.sub("", stem) or stem


def _split(path: str) -> list[str]:
    return re.findall(r"[^\W_]+", _BACKGROUND.sub(" ", path).casefold())


def words(path: str) -> set[str]:
    return set(_split(path))


def marks(path: str) -> set[str]:
    """The words that can name a region. A number or a letter counts with the word before it."""
    found = _split(path)
    return {
        before + word if word.isdigit() or len(word) == 1 else word
        for before, word in zip(["", *found], found, strict=False)
    }


def are_siblings(mark: str, other: str) -> bool:
    """Whether words differ only in an ending, as 'sra' and 'srb' do, or 'sr9' and 'sr10'."""
    stems = {(re.sub(r"\d+$|.$", "", word), word[-1].isdigit()) for word in (mark, other)}
    return len(stems) == 1 and len(stems.pop()[0]) >= 2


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
