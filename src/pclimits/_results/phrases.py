"""Wording that the views of several results share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from pclimits._errors import Notice
from pclimits._results.base import Provenance
from pclimits._settings import Blinding, Settings
from pclimits._support.wording import abbreviate

if TYPE_CHECKING:
    from pclimits._results.limit import Toys


BAND_HEADER = ("-2 sigma", "-1 sigma", "median", "+1 sigma", "+2 sigma")

_STATISTICS = {"qtilde": "q-tilde", "q": "q", "lep": "LEP ratio"}


def subject(poi: str, provenance: Provenance) -> str:
    edits = " ".join(provenance.edits or ())
    names = ", ".join(name for name in (provenance.region, provenance.signal, edits) if name)
    return f"{poi} ({names})" if names else poi


def method(
    settings: Settings,
    *,
    two_sided: bool = False,
    toys: "Toys | None" = None,
    warnings: Iterable[Notice] = (),
) -> str:
    """One line on how the numbers were computed. `toys` and `warnings` are those of one result."""
    statistic = "t-tilde" if two_sided else _STATISTICS[settings.test_stat]
    count = f"{settings.toys:,} toys"
    if settings.precision is not None:
        missed = settings.budgeted or any(notice.code == "too-few-toys" for notice in warnings)
        goal = f"{'aiming at' if missed else 'to'} {100 * settings.precision:g}%"
        count = f"{f'{toys.drawn:,} weighted ' if toys else ''}toys, {goal}"
    ensemble = "" if settings.ensemble in (None, "fitted") else f", {settings.ensemble} ensemble"
    source = f"{count} (seed {settings.seed}{ensemble})"
    if settings.calculator == "chi2":
        return f"Chi-square shortcut with {statistic}: a quick CLs diagnostic"
    if settings.calculator == "toys":
        words = f"{statistic}{' with mid-p' if settings.mid_p else ''}, all from {source}"
    elif settings.calculator == "auto":
        words = f"Asymptotic {statistic} where toys confirm it, and otherwise {source}"
    else:
        power = source if settings.power == "toys" else "the Asimov data"
        words = f"Asymptotic {statistic}, power from {power}"
    return "; ".join([words, *data_phrases(settings)])


def data_phrases(settings: Settings) -> list[str]:
    """What a subtitle or a legend says of blind or injected data."""
    phrases = ["blind"] if Blinding.of(settings) else []
    if settings.inject is not None:
        phrases.append(f"Asimov data, signal of {settings.inject:g} injected")
    return phrases


def data_label(settings: Settings) -> str:
    """What to call the numbers that come from the data."""
    return "Observed" if settings.inject is None else "Injected"


def unused_observations(settings: Settings) -> str:
    """A clause, for a result that `is_blind`."""
    if settings.expected == "apriori" or not settings.blind:
        return "observations were not used"
    return f"observations in {abbreviate([repr(name) for name in settings.blind])} were not used"


def not_observed(settings: Settings) -> str:
    """What goes before a headline."""
    injected = settings.inject
    return "" if injected is None else f"Not observed (signal of {injected:g} injected): "
