"""Wording that the views of several results share."""

from pclimits._results.base import Provenance
from pclimits._results.stand_in import data_phrases
from pclimits._settings import Settings

BAND_HEADER = ("-2 sigma", "-1 sigma", "median", "+1 sigma", "+2 sigma")

_STATISTICS = {"qtilde": "q-tilde", "q": "q", "lep": "LEP ratio"}


def subject(poi: str, provenance: Provenance) -> str:
    edits = " ".join(provenance.edits or ())
    names = ", ".join(name for name in (provenance.region, provenance.signal, edits) if name)
    return f"{poi} ({names})" if names else poi


def method(settings: Settings, *, two_sided: bool = False) -> str:
    """One line on how the numbers were computed."""
    statistic = "t-tilde" if two_sided else _STATISTICS[settings.test_stat]
    toys = f"{settings.toys:,} toys (seed {settings.seed})"
    if settings.calculator == "chi2":
        return f"Chi-square shortcut with {statistic}: a quick CLs diagnostic"
    if settings.calculator == "toys":
        words = f"{statistic}{' with mid-p' if settings.mid_p else ''}, all from {toys}"
    else:
        source = toys if settings.power == "toys" else "the Asimov data"
        words = f"Asymptotic {statistic}, power from {source}"
    return "; ".join([words, *data_phrases(settings)])
