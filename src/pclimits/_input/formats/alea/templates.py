"""The histograms of a source, from alea's HDF5 files."""

import re
import string
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Floats
from pclimits._input.formats.alea.config import Source, Term
from pclimits._input.size_limits import ALL_HISTOGRAM_BINS, HISTOGRAM_BINS
from pclimits._input.sources.textfile import missing_file
from pclimits._support.files import open_input
from pclimits._support.wording import choices_hint, error_prefix

_NUMBER_FORMAT = re.compile(r"[+ ]?\d{0,2}(\.\d{1,2})?[defg]?")
_SAME_EDGE = 0.015  # as in alea, which compares edges to two decimals


class Template(NamedTuple):
    """Flattened, with the last observable running fastest."""

    contents: Floats
    edges: tuple[Floats, ...]

    @property
    def volumes(self) -> Floats:
        widths = np.meshgrid(*map(np.diff, self.edges), indexing="ij")
        return np.asarray(np.prod(widths, axis=0).ravel())


class Templates:
    """Reads each histogram once, however many terms and masses use it."""

    def __init__(self, folders: list[Path]) -> None:
        self._folders = folders
        self._read: dict[tuple[str, str], Template] = {}
        self.bins_used = 0

    def of(self, source: Source, term: Term, values: Mapping[str, float]) -> Template:
        """The events that a source expects in a term, with these `values` in its file's name."""
        key = file, name = _filled(source.file, values), _filled(source.histogram, values)
        paths = [folder / file for folder in self._folders]
        if key not in self._read:
            path = next((path for path in paths if path.is_file()), None)
            if path is None:
                raise missing_file(str(paths[0]), paths[0])
            with error_prefix(str(path)):
                self._read[key] = _read(path, name)
        template = self._read[key]
        self.bins_used += template.contents.size
        ALL_HISTOGRAM_BINS.check(self.bins_used)
        if len(template.edges) != len(term.edges) or any(
            own.shape != wanted.shape or np.abs(own - wanted).max() > _SAME_EDGE
            for own, wanted in zip(template.edges, term.edges.values(), strict=True)
        ):
            raise InputError(
                f"the bins of {name!r} in {file} are not those of the analysis_space "
                f"({', '.join(term.edges)}). Give both the same edges, in the same order."
            )
        contents = template.contents
        if source.is_normalised and contents.any():
            contents = contents / contents.sum()
        if source.is_density:
            contents = contents * template.volumes
        return Template(contents * source.scale * term.livetime, template.edges)


def _filled(pattern: str, values: Mapping[str, float]) -> str:
    """As `str.format`, but only names and formats of numbers: that can reach into objects."""
    text = ""
    try:
        for literal, name, form, conversion in string.Formatter().parse(pattern):
            text += literal
            if name is not None:
                if name not in values or conversion or not _NUMBER_FORMAT.fullmatch(form or ""):
                    raise ValueError
                value = values[name]
                is_whole = (form or "").endswith("d") and value % 1 == 0
                text += format(int(value) if is_whole else value, form or "")
    except ValueError:
        listed = ", ".join(f"{name} = {value}" for name, value in values.items()) or "none"
        raise InputError(
            f"{pattern!r} cannot be filled in from its named_parameters ({listed}). Each pair of "
            "braces needs one of them, with a format that suits its value, as in {mass:.1f}."
        ) from None
    return text


def _read(path: Path, name: str) -> Template:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "alea's templates are read with h5py, which is missing. Run: pip install "
            "'pclimits[alea]'"
        ) from None

    def member(group: Any, key: str, kind: type) -> Any:
        # A link or a virtual data set could lead to any other file.
        if not isinstance(group.get(key, getlink=True), h5py.HardLink) or "/" in key:
            raise InputError(
                f"there is no {key!r} in {group.name}. {choices_hint(key, list(group))}"
            )
        if not isinstance(found := group[key], kind):
            raise InputError(f"{found.name} is not as in alea's templates. Write the file anew.")
        return found

    def numbers(group: Any, key: str) -> Floats:
        found = member(group, key, h5py.Dataset)
        if found.is_virtual or found.external or found.dtype.kind not in "fiu" or not found.shape:
            raise InputError(f"{found.name} must be an array of numbers, stored in this file.")
        HISTOGRAM_BINS.check(found.size)
        return np.asarray(found[()], dtype=float)

    try:
        with open_input(path) as stream, h5py.File(stream) as file:
            contents = numbers(member(file, "templates", h5py.Group), name)
            bins = member(file, "bins", h5py.Group)
            edges = tuple(numbers(bins, str(axis)) for axis in range(contents.ndim))
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("this cannot be read as an HDF5 file. Copy it again, whole.") from None
    if [axis.shape for axis in edges] != [(size + 1,) for size in contents.shape]:
        raise InputError(f"the shape of {name!r} does not fit its bins. Write the file anew.")
    if not (np.isfinite(contents) & (contents >= 0)).all():
        raise InputError(f"{name!r} has an entry that is negative or not finite. Correct it.")
    return Template(contents.ravel(), edges)
