"""Which of the datasets of a RooFit model are the observed ones."""

from collections.abc import Collection

from pclimits._input.toolkit.notes import Notes


def observed_datasets(names: Collection[str]) -> list[str]:
    """HistFactory calls the observed dataset obsData."""
    real = _real(names)
    return [name for name in real if name.endswith("obsData")] or real or list(names)


def note_datasets(names: Collection[str], notes: Notes) -> None:
    if not _real(names):
        notes.approximated(
            "There are only Asimov data. They became the observations, so observed limits "
            "mean nothing. Use --expected apriori."
        )
    chosen = observed_datasets(names)
    for other in _real(names):
        if other not in chosen:
            notes.approximated(
                "A workspace holds one dataset, so only obsData was kept.", repr(other)
            )


def _real(names: Collection[str]) -> list[str]:
    return [name for name in names if "asimov" not in name.lower()]
