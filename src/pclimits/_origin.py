"""Where a model came from, carried on the `pyhf.Model` from `load` to the result."""

from dataclasses import dataclass

from pclimits._errors import Notice

_ATTRIBUTE = "_pclimits_origin"


@dataclass(frozen=True)
class Origin:
    """`digest` is pyhf's SHA-256 of the patched workspace; `source` is a name, without folders."""

    digest: str
    source: str | None = None
    region: str | None = None
    signal: str | None = None
    measurement: str | None = None
    notices: tuple[Notice, ...] = ()


def attach_origin(model: object, origin: Origin) -> None:
    setattr(model, _ATTRIBUTE, origin)


def origin_of(model: object) -> Origin | None:
    origin: Origin | None = getattr(model, _ATTRIBUTE, None)
    return origin
