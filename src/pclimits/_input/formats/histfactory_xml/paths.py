"""Finding the files that an XML names, also after its folder was moved."""

import filecmp
import os
import re
from pathlib import Path

from pclimits._input.common.notes import Notes
from pclimits._input.formats.histfactory_xml.elements import Element


class Paths:
    def __init__(self, top: Path) -> None:
        self._top = top
        self._found: dict[tuple[str, Path], tuple[Path, str | None]] = {}
        self._moved: dict[Path, list[str]] = {}

    def find(self, written: str, element: Element, notes: Notes) -> Path:
        key = (written, element.path.parent)
        if key not in self._found:
            self._found[key] = self._search(written, element)
        path, doubt = self._found[key]
        if doubt:
            notes.noted(doubt, f"{written} -> {path}")
        return path

    def _search(self, written: str, element: Element) -> tuple[Path, str | None]:
        if re.match(r"[A-Za-z][\w+.-]+://", written) and not written.startswith("file://"):
            raise element.refusal(
                f"{written} is a remote file, and nothing is fetched. Use a local copy."
            )
        # ROOT expands these, as a shell does.
        expanded = os.path.expanduser(os.path.expandvars(written))  # noqa: PTH111 (Path's may raise)
        path = Path(re.sub(r"^file:(//)?", "", expanded))
        if path.is_absolute() and _is_file(path):
            return path, None
        folders, further = self._folders(element)
        parts = [part for part in re.split(r"[/\\]", str(path)) if part not in ("", ".")]
        # The longest tail of the path that exists is the best guess at where the file went.
        for start in range(len(parts)):
            tails = [folder.joinpath(*parts[start:]) for folder in folders]
            last_resort = (folder.joinpath(*parts[start:]) for folder in further)
            matches = list(filter(_is_file, tails)) or list(filter(_is_file, last_resort))
            if not matches:
                continue
            moved = start > 0 or path.is_absolute()
            rivals = [other for other in matches if not _same(matches[0], other)]
            if rivals and (moved or matches[0] != tails[0]):
                raise element.refusal(
                    f"{written} could be {matches[0]} or {rivals[0]}, which differ. "
                    "Write the full path, or run the command in the folder that it starts from."
                )
            if rivals:
                return matches[0], (
                    "A path fits different files in the working directory and near the XML. "
                    "As in ROOT, the working directory was used."
                )
            if not moved:
                return matches[0], None
            if self._moved.setdefault(matches[0].resolve(), parts) != parts:
                raise element.refusal(
                    f"{written} does not exist, and {matches[0]} already stands in for "
                    f"{'/'.join(self._moved[matches[0].resolve()])}. Correct the paths."
                )
            return matches[0], "A path does not exist. A file of that name near the XML was used."
        tried = ", ".join(str(folder) for folder in dict.fromkeys(folders[1:] + further))
        raise element.refusal(
            f"the file {written} was not found from the working directory or from {tried}. "
            "Correct the path, or put the file beside the XML."
        )

    def _folders(self, element: Element) -> tuple[list[Path], list[Path]]:
        """The likely folders, led by the working directory, where ROOT looks; and further ones."""
        top, own = self._top.resolve().parent, element.path.resolve().parent
        likely = [Path(), self._top.absolute().parent, top, top.parent, own]
        # ROOT's own examples start their paths two levels above the XML.
        return likely, [top.parent.parent, own.parent]


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises on a name that is too long)


def _same(first: Path, other: Path) -> bool:
    try:
        return first.samefile(other) or filecmp.cmp(first, other, shallow=False)
    except OSError:
        return False
