"""Which curves of which method a plot shows. A limit only ever meets the band of its own method."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from pclimits._errors import InputError
from pclimits._output.figures import style
from pclimits._output.figures.style import Bands, Look
from pclimits._results.phrases import data_label
from pclimits._settings import Settings, is_blind

Method = Literal["pcl", "cls", "both"]
Curves = str | Sequence[str] | None

PARTS = ("observed", "expected", "1sigma", "2sigma", "unconstrained", "mu_min", "theory")


@dataclass(frozen=True)
class Content:
    """The first of the `methods` leads. `band` is the method whose band is drawn, if any."""

    settings: Settings
    methods: tuple[str, ...]
    band: str | None
    parts: frozenset[str]

    @property
    def sigmas(self) -> list[int]:
        return [count for count in (1, 2) if self.band and f"{count}sigma" in self.parts]

    def name(self, method: str) -> str:
        names = {"pcl": "PCL", "unconstrained": "unconstrained"}
        return names.get(method) or style.cls_name(self.settings)

    def observed_look(self, method: str) -> Look:
        """Alone, CLs is solid, as an observed limit is in print."""
        return style.line("cls_alone" if self.methods == ("cls",) else method)

    def lines(self, *, two_sided: bool) -> dict[str, tuple[Look, str]]:
        """For each curve, as `curve_limits` names them, its look and its label."""
        data, found = data_label(self.settings), {}
        for method in self.methods:
            edge = ", upper edge" if two_sided and method == "pcl" else ""
            if "observed" in self.parts:
                found[method] = self.observed_look(method), f"{data} {self.name(method)}{edge}"
            if "unconstrained" in self.parts and method == "pcl":
                found["unconstrained"] = style.line("unconstrained"), f"{data}, unconstrained"
        for method in self.methods if "expected" in self.parts else ():
            look = style.line(f"expected_{method}")
            found[f"expected_{method}_median"] = look, f"Expected {self.name(method)}"
        if "mu_min" in self.parts:
            found["mu_min"] = style.line("mu_min"), f"{style.MU_MIN}, the floor of the PCL"
        return found

    def caption(self, *names: str | None) -> list[str]:
        return style.caption(self.settings, *names, power="pcl" in self.methods)


def choose(
    settings: Settings,
    method: Method | None,
    bands: Bands,
    curves: Curves,
    known: Sequence[str] = PARTS,
    on_request: Collection[str] = (),
) -> Content:
    """Decide which curves and bands a plot shows.

    `known` are the parts that this plot has, of which it usually omits those `on_request`.
    """
    style.check_choice("bands", bands, get_args(Bands))
    style.check_choice("method", "both" if method is None else method, get_args(Method))
    if method == "pcl" and bands == "cls":
        raise InputError(
            "The PCL cannot be judged against the bands of CLs. Leave --bands out, or draw CLs "
            "too, with --method both."
        )
    if settings.calculator == "chi2":
        if method == "pcl":
            raise InputError("The chi-square shortcut has no PCL. Use --method cls.")
        method = "cls"
    method = method or ("cls" if bands == "cls" else "both")
    methods = ("pcl", "cls") if method == "both" else (method,)
    band = None if bands == "none" else "cls" if bands == "cls" else methods[0]

    if curves is None:
        parts = set(known) - set(on_request)
        if method == "cls":
            parts -= {"unconstrained", "mu_min"}
        elif method == "both" and not is_blind(settings):
            parts -= {"mu_min"}
        if bands == "none" and not is_blind(settings):
            parts -= {"expected"}
    else:
        parts = _named(curves, known)
        if method == "cls" and (foreign := sorted(parts & {"unconstrained", "mu_min"})):
            raise InputError(f"{foreign[0]} is a part of the PCL. Add --method pcl or both.")
    return Content(settings, methods, band, frozenset(parts))


def _named(curves: object, known: Sequence[str]) -> set[str]:
    names = [name.strip() for name in curves.split(",")] if isinstance(curves, str) else curves
    if not isinstance(names, Collection) or not names:
        raise InputError(f"curves is {curves!r}. Give some of {', '.join(known)}.")
    for name in names:
        style.check_choice("curves", name, known)
    return set(names)
