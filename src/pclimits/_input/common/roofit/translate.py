"""From a RooFit model to a pyhf workspace."""

from collections.abc import Collection
from dataclasses import replace

from pclimits._input.common.expected_yields import fill_with_expected
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.draft import Draft, Json
from pclimits._input.common.roofit.functions import expand
from pclimits._input.common.roofit.gammas import fold_constants, write_gammas
from pclimits._input.common.roofit.model import Model, PerBin
from pclimits._input.common.roofit.scalars import write_scalars
from pclimits._input.common.roofit.truncation import note_truncation
from pclimits._support.wording import choices_hint, repeated


def translate(model: Model, notes: Notes) -> tuple[Json, Draft]:
    """Translate a RooFit model into a workspace. The draft says where each variable went."""
    _check_names(model, notes)
    _check_values(model, notes)
    poi = _release_poi(model, notes)
    channels = []
    for channel in model.channels:
        pieces = [piece for s in channel.samples for piece in expand(s, channel.name, model, notes)]
        channels.append(replace(channel, samples=[fold_constants(p, model) for p in pieces]))
    model = replace(model, channels=channels)

    draft = Draft(model)
    names = write_scalars(model, draft, notes)
    write_gammas(model, draft, notes)
    if poi not in names:
        raise notes.refusal(
            f"the POI {poi!r} of measurement {model.name!r} is not a NormFactor or the parameter "
            f"of a systematic on any sample. {choices_hint(poi, names)}"
        )
    workspace = draft.workspace(model.name, names[poi])
    _fill_missing_data(workspace, model, notes)
    note_truncation(model, notes)
    return workspace, draft


def _check_names(model: Model, notes: Notes) -> None:
    if name := repeated(channel.name for channel in model.channels):
        raise notes.refusal(f"two channels are named {name!r}. Rename or remove one.")
    for channel in model.channels:
        if name := repeated(sample.name for sample in channel.samples):
            raise notes.refusal(
                f"channel {channel.name!r} has two samples named {name!r}. Rename or remove one."
            )
        for sample in channel.samples:
            if name := repeated(t.variables[0] for t in sample.terms if isinstance(t, PerBin)):
                raise notes.refusal(
                    f"sample {sample.name!r} of channel {channel.name!r} is scaled bin by bin by "
                    f"{name!r} twice. Rename or remove one."
                )


def _check_values(model: Model, notes: Notes) -> None:
    for name, variable in model.variables.items():
        if not variable.low <= variable.value <= variable.high:
            raise notes.refusal(
                f"{name!r} has the value {variable.value:g}, outside its range "
                f"[{variable.low:g}, {variable.high:g}]. Change the value or the range."
            )


def _release_poi(model: Model, notes: Notes) -> str:
    if not model.pois:
        raise notes.refusal(f"measurement {model.name!r} has no POI. Name the signal strength.")
    poi, *others = model.pois
    if others:
        notes.approximated(
            f"There are several POIs, and pyhf has one. The limit is on {poi!r}; the others are "
            "treated as nuisance parameters.",
            ", ".join(map(repr, others)),
        )
    if poi in model.variables and model.variables[poi].constant:
        model.variables[poi].constant = False
        notes.noted(f"The POI {poi!r} is marked constant. It was released, as a limit needs.")
    return poi


def _fill_missing_data(workspace: Json, model: Model, notes: Notes) -> None:
    missing = [channel.name for channel in model.channels if channel.observed is None]
    if not missing:
        return
    if len(missing) < len(model.channels):
        raise notes.refusal(
            f"channel {missing[0]!r} has no Data, but others have. Give data for all or for none."
        )
    fill_with_expected(workspace, notes.name, with_signal=True)
    notes.approximated(
        "There is no Data. As in ROOT, the observations are the Asimov data at the initial values, "
        "signal included, so observed limits mean nothing. Use --expected apriori."
    )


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
