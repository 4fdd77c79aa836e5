"""What every result has: provenance, a JSON document, views and `save`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, TypedDict

from pclimits._errors import Notice
from pclimits._results.document import encode
from pclimits._results.view import View
from pclimits._settings import Settings

BAND_SIGMAS = (-2, -1, 0, 1, 2)
BAND_NAMES = ("minus2", "minus1", "median", "plus1", "plus2")


@dataclass(frozen=True)
class Provenance:
    """What is needed, beside the settings, to compute a result again.

    Attributes:
        versions: The versions of pclimits, Python and the libraries that did the computation.
        engine: The engine that did the fits: "compiled" or "pyhf".
        workspace_digest: The SHA-256 digest of the patched workspace, as `pyhf digest` gives it. If
            the model did not come from `load`, it is the digest of its specification and the data.
            For a grid, it is the digest of its points' digests.
        source: The name of what `load` read, without its folder.
        region: The region of that source, if it has any.
        signal: The name of the signal, if one was patched in.
        measurement: The name of the workspace's measurement.
        calculator: What `calculator="auto"` chose: "asymptotic" or "toys".
        edits: The options that changed the model as it was loaded, such as "--clip".
        file_doi: If the source was a DOI, the DOI of the file that it led to, with its version.
        file_name: The name of that file on HEPData, if the server gave it.
    """

    versions: Mapping[str, str]
    engine: str
    workspace_digest: str
    source: str | None = None
    region: str | None = None
    signal: str | None = None
    measurement: str | None = None
    edits: tuple[str, ...] | None = None
    file_doi: str | None = None
    file_name: str | None = None
    calculator: str | None = None


class _HeaderFields(TypedDict):
    poi: str
    settings: Settings
    provenance: Provenance
    warnings: tuple[Notice, ...]


class Header(NamedTuple):
    """What every result on one model holds, as far as it is known before any fit."""

    poi: str
    settings: Settings
    provenance: Provenance

    def fields(self, calculator: str | None, warnings: Iterable[Notice]) -> _HeaderFields:
        """The fields that every result has.

        `calculator` is the one that "auto" chose.
        """
        return _HeaderFields(
            poi=self.poi,
            settings=self.settings,
            provenance=replace(self.provenance, calculator=calculator),
            warnings=tuple(warnings),
        )


class Result:
    """Base class of the results. They are frozen, and equal if their contents are."""

    format: ClassVar[str]
    version: ClassVar[int] = 1

    def to_dict(self) -> dict[str, Any]:
        """The JSON document, as plain lists and dictionaries. Infinity becomes None."""
        return {"format": self.format, "version": self.version, **encode(self)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file, atomically, in the format that the suffix names.

        `pclimits.read` gives back an equal result from `.json` and `.root`. Any result can be
        a `.csv` or `.tex` table. All but a hypotest can be a plot (`.png`, `.pdf`, `.svg`) or a
        report (`.html`), and a grid can be a HEPData submission (`.zip`, `.tar.gz`).
        """
        from pclimits._output.save import save

        save(self, path)

    def _view(self) -> View:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._view().text()

    def __repr__(self) -> str:
        return self._view().text()

    def _repr_html_(self) -> str:
        return self._view().html()
