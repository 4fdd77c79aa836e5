"""Choosing the models of a RooWorkspace, converting them, and holding them against ROOT."""

from functools import partial
from pathlib import Path
from typing import Any

from pclimits._errors import InputError
from pclimits._input.formats.conversion import Conversion, merge_measurements
from pclimits._input.formats.rooworkspace.comparison import require_same_likelihood
from pclimits._input.formats.rooworkspace.nodes import build_model
from pclimits._input.formats.rooworkspace.process import asking_root
from pclimits._input.size_limits import MEASUREMENTS
from pclimits._input.toolkit.notes import Notes
from pclimits._input.toolkit.roofit.datasets import note_datasets, observed_datasets
from pclimits._input.toolkit.roofit.translate import translate
from pclimits._input.toolkit.roofit.truncation import note_truncation
from pclimits._options import FormatOptions


def read_rooworkspace(path: Path, names: list[str], options: FormatOptions) -> Conversion:
    def convert(measurement: str) -> Conversion:
        config, data = measurements[measurement]
        notes = Notes(str(path))
        note_datasets(configs[config]["data"], notes)
        found = ask(config=config, data=data)
        hidden = options.blinding().hidden([channel["name"] for channel in found["channels"]])
        ask_blind = partial(ask, config=config, data=data, hidden=sorted(hidden))
        model = build_model(measurement, ask_blind() if hidden else found, notes)
        workspace = translate(model, notes, auxiliary=options.auxiliary_channels)
        note_truncation(model, notes)
        require_same_likelihood(model, ask_blind, notes)
        return Conversion(workspace, notices=notes.notices(strict=options.strict))

    with asking_root(path, names) as ask:
        configs = ask()
        measurements = _measurements(configs)
        if not measurements:
            raise InputError(
                f"{path}: the RooWorkspace {names[0]!r} has no "
                f"{'dataset for its model' if configs else 'ModelConfig with a pdf'}. Import one."
            )
        MEASUREMENTS.check(len(measurements), str(path))
        return merge_measurements(list(measurements), convert)


def _measurements(configs: dict[str, Any]) -> dict[str, tuple[str, str]]:
    """A ModelConfig and a dataset for each. A copy with another snapshot is the same model."""
    found: dict[str, tuple[str, str]] = {}
    seen: list[Any] = []
    for name in sorted(
        configs, key=lambda name: (not configs[name]["pois"], name != "ModelConfig")
    ):
        config = configs[name]
        if config in seen or (seen and not config["pois"]):
            continue
        seen.append(config)
        for data in observed_datasets(config["data"]):
            title = f"{config['pdf']}_{data}"  # as in ROOT's HS3 export
            found[f"{name}_{data}" if title in found else title] = (name, data)
    return found
