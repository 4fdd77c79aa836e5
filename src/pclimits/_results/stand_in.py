"""How a result says that Asimov data stood in for some or all of the observations."""

from pclimits._settings import Blinding, Settings
from pclimits._support.wording import some


def data_phrases(settings: Settings) -> list[str]:
    """For a subtitle or a legend."""
    phrases = ["blind"] if Blinding.of(settings) else []
    if settings.inject is not None:
        phrases.append(f"Asimov data, signal of {settings.inject:g} injected")
    return phrases


def data_label(settings: Settings) -> str:
    """For the numbers that come from the data."""
    return "Observed" if settings.inject is None else "Injected"


def unused_observations(settings: Settings) -> str:
    """A clause, for a result that `is_blind`."""
    if settings.expected == "apriori" or not settings.blind:
        return "observations were not used"
    return f"observations in {some([repr(name) for name in settings.blind])} were not used"


def not_observed(settings: Settings) -> str:
    """What goes before a headline."""
    injected = settings.inject
    return "" if injected is None else f"Not observed (signal of {injected:g} injected): "
