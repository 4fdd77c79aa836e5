"""The identity of a run, which decides whether saved work may be used again.

It is taken from the model as it is assembled, never from the files or the options that led to it.
Toy files, checkpoints, autosaves and shards all compare it.
"""

import hashlib
import json
import weakref
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pclimits._likelihood.backend import backend_name, to_numpy
from pclimits._likelihood.engine import Engine
from pclimits._origin import Origin
from pclimits._run.inputs import Inputs
from pclimits._settings import Settings
from pclimits._version import __version__

# The settings that a toy's numbers depend on. The rest are in the keys of the ensembles, or act
# only on finished toys. Toy files record these names, so they are part of that format.
_OF_TOYS = ("seed", "cl", "calculator", "test_stat", "expected")
# In widths from the start. It is no round number, so that every modifier shows in the prediction.
_PROBE = 0.37

_SPEC_DIGESTS: "weakref.WeakKeyDictionary[Any, str]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Identity:
    """What the numbers of a run depend on.

    `model` is a digest of the likelihood and its data, with every edit made.
    """

    model: str
    engine: str
    backend: str
    settings: Settings

    @classmethod
    def of_model(cls, inputs: Inputs, engine: Engine, settings: Settings) -> Self:
        """The identity of a run on any pyhf model, with the caller's starts and bounds."""
        parameters, main = inputs.parameters, inputs.model.main_model
        prediction = engine.predict((engine.start + _PROBE * engine.width)[None])[0]
        has_asimov_data = inputs.hidden or inputs.injected is not None
        parts = [
            data_digest(inputs),
            parameters.poi,
            [np.delete(parameters.init, parameters.poi), parameters.lower, parameters.upper],
            [main.clip_sample_data, main.clip_bin_data],
            [f"{value:.5g}" for value in prediction],  # it shows a caller's own code too
            *([inputs.hidden, inputs.injected] if has_asimov_data else []),
        ]
        return cls(_json_digest(parts), engine.name, backend_name(), settings)

    @classmethod
    def of_workspace(cls, origin: Origin, backend: str, settings: Settings) -> Self:
        """The identity of a point of a grid, which is known without building its model."""
        return cls(digest(origin), settings.engine, backend, settings)

    def of_toys(self) -> dict[str, Any]:
        """The part that toys depend on, as a toy file records it."""
        record = {name: getattr(self.settings, name) for name in _OF_TOYS}
        record |= {"engine": self.engine, "model": self.model}
        return record | ({"backend": self.backend} if self.engine == "pyhf" else {})

    def of_result(self, *more: object) -> str:
        """A digest of all that a result depends on, with `more` for what is computed."""
        return digest((self, *more))


def digest(parts: object) -> str:
    """A digest of values that have a full `repr`, and of the version of pclimits."""
    return hashlib.sha256(repr((__version__, parts)).encode()).hexdigest()


def data_digest(inputs: Inputs) -> str:
    """A digest of the model's specification and the data."""
    if inputs.model not in _SPEC_DIGESTS:
        _SPEC_DIGESTS[inputs.model] = _json_digest(inputs.model.spec)
    return _json_digest([_SPEC_DIGESTS[inputs.model], inputs.data])


def _json_digest(document: Any) -> str:
    text = json.dumps(document, sort_keys=True, default=lambda item: to_numpy(item).tolist())
    return hashlib.sha256(text.encode()).hexdigest()
