"""One sample of one channel, with its modifiers, as pyhf JSON."""

from typing import Any

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Binned, Floats
from pclimits._input.common.notes import Notes
from pclimits._input.formats.config.gather import Gathered
from pclimits._input.formats.config.planned import Applied, Planned
from pclimits._input.formats.config.schema import Side
from pclimits._input.formats.config.source import Source
from pclimits._support.wording import error_prefix

Json = dict[str, Any]


class SampleWriter:
    """Writes the samples of a config as pyhf JSON.

    `parameters` collects the settings of the modifiers that are written.
    """

    def __init__(self, gathered: Gathered, poi: str, notes: Notes) -> None:
        self.parameters: dict[str, Json] = {}
        self._gathered, self._poi, self._notes = gathered, poi, notes
        self._families = {poi: "normfactor"}

    def write(self, sample: Planned, channel: str) -> Json:
        histogram = self._gathered[channel, sample.source]
        nominal = histogram.contents()
        modifiers = [_modifier(self._poi, "normfactor")] if sample.is_signal else []
        with error_prefix(f"{sample.spec.place} in channel {channel!r}"):
            modifiers += self._stat(sample, channel, histogram)
        for applied in sample.modifiers:
            with error_prefix(f"{applied.spec.place} on {sample.name!r} in channel {channel!r}"):
                written = self._modifiers(applied, sample, channel, nominal)
                for modifier in written:
                    self._register(modifier, applied, len(nominal))
                modifiers += written
        seen = set()
        for modifier in modifiers:
            if (key := (modifier["type"], modifier["name"])) in seen:
                raise self._notes.refusal(
                    f"sample {sample.name!r} of channel {channel!r} gets the {key[0]} {key[1]!r} "
                    "twice. Remove one, or leave the sample out of it with `exclude`."
                )
            seen.add(key)
        return {"name": sample.name, "data": nominal.tolist(), "modifiers": modifiers}

    def _register(self, modifier: Json, applied: Applied, bins: int) -> None:
        name, kind = str(modifier["name"]), str(modifier["type"])
        family = {"histosys": "normsys", "shapefactor": f"shapefactor of {bins} bins"}.get(
            kind, kind
        )
        if self._families.setdefault(name, family) != family:
            raise InputError(f"{name!r} is already a {self._families[name]}. Choose another name.")
        if settings := applied.spec.settings:
            repeat = bins if kind == "shapefactor" else 1
            settings = {
                key: v * repeat if isinstance(v, list) else v for key, v in settings.items()
            }
            if self.parameters.setdefault(name, settings) != settings:
                raise InputError(f"{name!r} is given other settings elsewhere. Give them once.")

    def _stat(self, sample: Planned, channel: str, histogram: Binned) -> list[Json]:
        if sample.spec.stat == "none":
            return []
        errors = histogram.errors()
        counts = histogram.contents() / (sample.source.scale or 1.0)
        if histogram.assumed and not np.allclose(counts, np.round(counts), rtol=1e-9, atol=1e-9):
            self._notes.noted(
                "A weighted histogram has no stored variances. As in ROOT, its errors are the "
                "square roots of its contents, which is probably wrong. Fill it with Sumw2, or "
                "set `stat: none` (--stat none).",
                histogram.origin,
            )
        if not errors.any():
            return []
        name = f"staterror_{channel}" + (
            "" if sample.spec.stat == "shared" else f"_{_title(sample)}"
        )
        kind = "shapesys" if sample.spec.stat == "poisson" else "staterror"
        return [_modifier(name, kind, errors.tolist())]

    def _modifiers(
        self, applied: Applied, sample: Planned, channel: str, nominal: Floats
    ) -> list[Json]:
        spec, name = applied.spec, applied.name
        if spec.kind == "shapesys":
            # pyhf cannot share a shapesys, so each sample of each channel has its own.
            kind = "staterror" if spec.gaussian else "shapesys"
            errors = self._shapesys(applied, channel, nominal)
            return [_modifier(f"{name}_{channel}_{_title(sample)}", kind, errors.tolist())]
        if spec.kind not in ("normsys", "histosys"):
            return [_modifier(name, spec.kind)]
        given = [self._variation(side, channel, nominal) for side in applied.sides]
        if spec.kind == "histosys" and spec.normalisation == "keep":
            return [_histosys(name, applied.sides, given, nominal)]
        ratios = [
            side if isinstance(side, float) else _ratio(row, nominal)
            for side, row in zip(applied.sides, given, strict=True)
        ]
        written = []
        if spec.kind == "histosys":
            shapes = [row / ratio for row, ratio in zip(given, ratios, strict=True)]
            written.append(_histosys(name, applied.sides, shapes, nominal))
        if spec.normalisation != "drop":
            up, down = _mirrored(applied.sides, ratios, 1.0)
            if min(up, down) <= 0:
                raise InputError(
                    f"the mirror of the factor {max(up, down):.3g} is not positive. Give that side."
                )
            written.append(_modifier(name, "normsys", {"lo": down, "hi": up}))
        return written

    def _variation(self, side: Side, channel: str, nominal: Floats) -> Floats:
        if isinstance(side, Source):
            return self._gathered[channel, side].contents()
        return nominal if isinstance(side, str) else nominal * side

    def _shapesys(self, applied: Applied, channel: str, nominal: Floats) -> Floats:
        sizes = np.array(applied.spec.sizes)
        if applied.sides:
            sizes = self._variation(applied.sides[0], channel, nominal)
        if len(sizes) not in (1, len(nominal)) or (sizes < 0).any():
            raise InputError(
                f"give one uncertainty, or one for each of the {len(nominal)} bins, and none "
                "that is negative."
            )
        errors: Floats = sizes * (np.ones_like(nominal) if applied.spec.absolute else abs(nominal))
        return errors


def _title(sample: Planned) -> str:
    """All signal points have the same parameters, since a model holds only one of them."""
    return "signal" if sample.is_signal else sample.name


def _modifier(name: str, kind: str, data: Any = None) -> Json:
    return {"name": name, "type": kind, "data": data}


def _mirrored(sides: tuple[Side, ...], values: list[Any], centre: Any) -> list[Any]:
    return [
        2 * centre - values[1 - i] if side == "mirror" else values[i]
        for i, side in enumerate(sides)
    ]


def _histosys(name: str, sides: tuple[Side, ...], rows: list[Floats], nominal: Floats) -> Json:
    up, down = _mirrored(sides, rows, nominal)
    return _modifier(name, "histosys", {"lo_data": down.tolist(), "hi_data": up.tolist()})


def _ratio(varied: Floats, nominal: Floats) -> float:
    total, base = float(varied.sum()), float(nominal.sum())
    if total == base:
        return 1.0
    if base <= 0 or total <= 0:
        raise InputError(
            f"the total changes from {base:.4g} to {total:.4g}, which no positive factor "
            "describes. Use a histosys with `normalisation: keep`."
        )
    return total / base
