"""Where a model came from, carried on the workspace and the model from `load` to the result."""

from dataclasses import dataclass

from pclimits._errors import Notice

_ATTRIBUTE = "_pclimits_origin"
NO_EVENTS = "no-events"  # the code of the notice by which a source says that it has no data


@dataclass(frozen=True)
class Download:
    """The file that a DOI led to: its own DOI, which has the record's version, and its name."""

    doi: str
    file: str | None = None


@dataclass(frozen=True)
class Origin:
    """Where a workspace came from, and what was done to it.

    `digest` is pyhf's SHA-256 of the patched workspace; `source` is a name, without folders.
    """

    digest: str
    source: str | None = None
    region: str | None = None
    signal: str | None = None
    measurement: str | None = None
    notices: tuple[Notice, ...] = ()
    edits: tuple[str, ...] = ()
    clip: bool = False
    download: Download | None = None
    blind: bool = False  # whether the blinded counts were left out as it was read
    groups: tuple[tuple[str, tuple[str, ...]], ...] = ()  # names for sets of parameters


def attach_origin(bearer: object, origin: Origin) -> None:
    setattr(bearer, _ATTRIBUTE, origin)


def origin_of(bearer: object) -> Origin | None:
    origin: Origin | None = getattr(bearer, _ATTRIBUTE, None)
    return origin


def load_notices(bearer: object) -> tuple[Notice, ...]:
    origin = origin_of(bearer)
    return origin.notices if origin else ()
