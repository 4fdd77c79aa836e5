"""The places that a config reads from, and the files and objects that its wildcards match."""

import bisect
import glob
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Binned, from_uhi
from pclimits._input.common.notes import Notes
from pclimits._input.common.root_files import (
    HISTOGRAM_CLASSES,
    TREE_CLASSES,
    RootFiles,
    from_uproot,
    normal_name,
    note_cycle,
    reading,
)
from pclimits._input.formats.config.source import Source
from pclimits._support.wording import choices_hint

_WILDCARD = re.compile(r"[*?]")
_CYCLE = re.compile(r";\d{1,5}$", re.ASCII)

# A file, and a histogram or tree in it.
Location = tuple[str, str]


def has_wildcard(name: str) -> bool:
    return "*" in name or "?" in name


def as_regex(pattern: str) -> str:
    """Turn a name with wildcards into a regular expression.

    `*` and `?` stay within one level of a path. Brackets are ordinary characters.
    """
    parts = re.split(r"(\*+|\?)", pattern)
    return "".join("[^/]*" if "*" in p else "[^/]" if p == "?" else re.escape(p) for p in parts)


@lru_cache(maxsize=4096)
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(as_regex(pattern))


def fits(name: str, pattern: str) -> bool:
    return name == pattern or (has_wildcard(pattern) and bool(_compiled(pattern).fullmatch(name)))


class Names:
    """Names, indexed by both ends so that a pattern is tried on few of them."""

    def __init__(self, names: Iterable[str]) -> None:
        self.all = sorted(names)
        self._reversed = sorted(name[::-1] for name in self.all)

    def matching(self, pattern: str) -> list[str]:
        literals = _WILDCARD.split(pattern)
        starts = _span(self.all, literals[0])
        if len(literals) == 1:
            return [self.all[index] for index in starts[:1] if self.all[index] == pattern]
        ends = _span(self._reversed, literals[-1][::-1])
        candidates = (
            [self.all[index] for index in starts]
            if len(starts) <= len(ends)
            else sorted(self._reversed[index][::-1] for index in ends)
        )
        return [name for name in candidates if fits(name, pattern)]


def _span(names: list[str], start: str) -> range:
    return range(bisect.bisect_left(names, start), bisect.bisect_left(names, start + "\U0010ffff"))


class Store(Protocol):
    def files(self, pattern: str) -> list[str]:
        """The files that fit, spelt as the pattern spells them."""

    def path(self, file: str) -> Path:
        """The file's name in messages."""

    def identity(self, file: str) -> str:
        """One name for all spellings of a file, and for the links to it."""

    def names(self, file: str, *, trees: bool) -> Names:
        """The histograms or trees of a file."""

    def histogram(self, file: str, name: str) -> Binned: ...

    def tree(self, file: str, name: str) -> Any: ...

    def note_cycles(self, notes: Notes) -> None:
        """Warn of histograms of which ROOT and uproot would read different cycles."""


class FileStore:
    """ROOT files, with relative paths taken from `folder`."""

    def __init__(self, folder: Path, files: RootFiles) -> None:
        self._folder, self._files = folder, files
        self._names: dict[tuple[Path, bool], Names] = {}
        self._matches: dict[str, list[str]] = {}
        self._identities: dict[str, str] = {}

    def files(self, pattern: str) -> list[str]:
        if not pattern:
            raise InputError("no `file` is given here or on a level above. Name the ROOT file.")
        if re.match(r"[A-Za-z][\w+.-]+://", pattern):
            raise InputError(f"{pattern} is a remote file, and nothing is fetched. Copy it here.")
        if os.path.isfile(self.path(pattern)):  # noqa: PTH113 (no error for a name that is too long)
            return [pattern]
        if pattern not in self._matches:
            escaped = pattern.replace("[", "[[]")
            self._matches[pattern] = sorted(glob.glob(escaped, root_dir=self._folder))  # noqa: PTH207
        return self._matches[pattern]

    def path(self, file: str) -> Path:
        return self._folder / file

    def identity(self, file: str) -> str:
        if file not in self._identities:
            self._identities[file] = os.path.realpath(self.path(file))
        return self._identities[file]

    def names(self, file: str, *, trees: bool) -> Names:
        key = (self.path(file), trees)
        if key not in self._names:
            wanted = TREE_CLASSES if trees else HISTOGRAM_CLASSES
            classes = self._files.open(key[0]).classes
            self._names[key] = Names(name for name, kind in classes.items() if kind in wanted)
        return self._names[key]

    def histogram(self, file: str, name: str) -> Binned:
        return self._files.histogram(self.path(file), name)

    def tree(self, file: str, name: str) -> Any:
        return self._files.open(self.path(file)).tree(name)

    def note_cycles(self, notes: Notes) -> None:
        self._files.note_cycles(notes)


class MemoryStore:
    """A mapping of names to histograms, which stands for one file without a name."""

    def __init__(self, histograms: Mapping[str, Any]) -> None:
        self._histograms = histograms
        # An open file of uproot's also lists directories and trees, and every cycle of each.
        classes = histograms.classnames() if hasattr(histograms, "classnames") else {}
        self._cycles: dict[str, list[str]] = {}
        for key in histograms:
            if key not in classes or classes[key] in HISTOGRAM_CLASSES:
                self._cycles.setdefault(_CYCLE.sub("", key), []).append(key)
        self._names = Names(self._cycles)
        self._doubts: list[str] = []

    def files(self, pattern: str) -> list[str]:
        if pattern:
            raise InputError("`file` has no meaning for histograms in memory. Leave it out.")
        return [""]

    def path(self, file: str) -> Path:
        return Path("the histograms")

    def identity(self, file: str) -> str:
        return file

    def names(self, file: str, *, trees: bool) -> Names:
        return Names([]) if trees else self._names

    def histogram(self, file: str, name: str) -> Binned:
        keys = self._cycles.get(name) or [name]
        if keys[0] not in self._histograms:
            raise InputError(
                f"there is no histogram {name!r}. {choices_hint(name, self._names.all)}"
            )
        highest = name if name in keys else max(keys, key=lambda key: int(key.rpartition(";")[2]))
        found = self._read(highest, f"histogram {name!r}")
        if highest != keys[0] and not np.array_equal(
            self._read(keys[0], name).values, found.values
        ):
            self._doubts.append(f"{highest!r} and not {keys[0]!r}")
        return found

    def _read(self, key: str, origin: str) -> Binned:
        with reading(origin) if hasattr(self._histograms, "classnames") else nullcontext():
            histogram = self._histograms[key]
        if getattr(histogram, "classname", None) in HISTOGRAM_CLASSES:
            return from_uproot(histogram, origin)
        return from_uhi(histogram, origin)

    def note_cycles(self, notes: Notes) -> None:
        for doubt in self._doubts:
            note_cycle(doubt, notes)

    def tree(self, file: str, name: str) -> Any:
        raise InputError("`tree` has no meaning for histograms in memory. Use a config file.")


def locate(source: Source, store: Store) -> list[Location]:
    """Everything that `source` adds up. Each of its names must be in each of its files."""
    found: list[Location] = []
    for pattern in source.files or ("",):
        if not store.files(pattern):
            beside = store.files(re.sub(r"[^/]*$", "*.root", pattern, count=1))
            raise InputError(
                f"there is no file {store.path(pattern)}. Paths start from the folder of the "
                f"config. {choices_hint(pattern, beside)}"
            )
        for file in store.files(pattern):
            for name in map(normal_name, source.objects):
                found.extend((file, match) for match in _objects(file, name, source, store))
    if len({(store.identity(file), name) for file, name in found}) < len(found):
        raise InputError("its names or patterns overlap, so something would be counted twice.")
    return found


def _objects(file: str, pattern: str, source: Source, store: Store) -> list[str]:
    if not has_wildcard(pattern):
        return [pattern]  # reading it says what is wrong, if anything is
    names = store.names(file, trees=bool(source.trees))
    if found := names.matching(pattern):
        return found
    raise InputError(
        f"nothing in {store.path(file)} fits {pattern!r}. {choices_hint(pattern, names.all)}"
    )


def existing(source: Source, store: Store) -> list[Location]:
    """Like `locate`, but what is missing is left out."""
    return [
        (file, name)
        for pattern in source.files or ("",)
        for file in store.files(pattern)
        for wanted in source.objects
        for name in store.names(file, trees=bool(source.trees)).matching(normal_name(wanted))
    ]


def discover(source: Source, key: str, pattern: str, store: Store) -> dict[str, list[Location]]:
    """The values of the placeholder `key` that fit `pattern`, and what each of them names."""
    mark = f"{{{key}}}"
    in_files = [name for name in source.files if mark in name]
    templates = in_files or [normal_name(name) for name in source.objects if mark in name]
    if not templates:
        raise InputError(
            f"a name with wildcards needs {mark} in `file`, `histogram` or `tree`, to show where "
            "to look for it."
        )
    found: dict[str, list[Location]] = {}
    for template in templates:
        head, *rest = map(as_regex, template.split(mark))
        regex = re.compile(f"{head}(?P<value>{as_regex(pattern)}){'(?P=value)'.join(rest)}")
        wild = source.filled(**{key: pattern})
        if in_files:
            candidates = [
                (file, (file, "")) for file in store.files(template.replace(mark, pattern))
            ]
        else:
            candidates = [(location[1], location) for location in existing(wild, store)]
        for text, location in candidates:
            if (match := regex.fullmatch(text)) and match["value"]:
                found.setdefault(match["value"], []).append(location)
    return found


def selects(patterns: tuple[str, ...], name: str) -> bool:
    """Whether the patterns select a name. No patterns select everything."""
    return not patterns or any(fits(name, pattern) for pattern in patterns)
