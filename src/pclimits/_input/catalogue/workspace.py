"""A `pyhf.Workspace` that has been checked, and that knows where it came from."""

from dataclasses import replace
from typing import Any

import msgspec
import pyhf

from pclimits._errors import InputError
from pclimits._input.checks.channels import check_channels
from pclimits._input.checks.model import mark_checked
from pclimits._input.checks.places import Spec, describe
from pclimits._input.checks.settings import check_poi
from pclimits._input.checks.workspace import check_workspace
from pclimits._input.digests import digest, snapshot
from pclimits._input.sources import jsonfile
from pclimits._origin import Origin, attach_origin, origin_of
from pclimits._support.building import collector_paused, without_log_of_clipping
from pclimits._support.wording import error_prefix


class _Unshared(dict[str, Any]):
    """A spec that nothing else refers to, so that pyhf's defensive copy of it can be skipped.

    That copy would more than double the cost of loading a point (`benchmarks/run.py loading`).
    """

    def __deepcopy__(self, memo: Any) -> Spec:
        return dict(self)


class LoadedWorkspace(pyhf.Workspace):  # type: ignore[misc]
    """Behaves as its base class, but builds its model without pyhf's slow schema validation."""

    # The contents as they were checked, by which to notice later edits.
    _checked = b""

    @collector_paused()
    @without_log_of_clipping()
    def model(
        self,
        measurement_name: str | None = None,
        measurement_index: int | None = None,
        patches: Any = None,
        **config_kwargs: Any,
    ) -> pyhf.Model:
        """As `pyhf.Workspace.model`. The model carries its source into results."""
        origin = origin_of(self)
        if origin is None:  # made by pyhf's `combine` or `sorted`, through the constructor
            return super().model(measurement_name, measurement_index, patches, **config_kwargs)
        if origin.clip:
            config_kwargs = {"clip_sample_data": 0.0, **config_kwargs}
        if patches or "modifier_set" in config_kwargs or len(self["measurements"]) != 1:
            model = super().model(measurement_name, measurement_index, patches, **config_kwargs)
            built = {"observations": self["observations"], **model.spec}
            attach_origin(model, replace(origin, digest=digest(_as_json(built))))
            return model

        name = describe(origin.source, origin.region, origin.signal)
        if self._checked and snapshot(dict(self)) == self._checked:
            spec: Spec = msgspec.msgpack.decode(self._checked)
        else:
            spec = _as_json(dict(self))
            check_workspace(spec, name)
            origin = replace(origin, digest=digest(spec))
        if measurement_name is not None or measurement_index is not None:
            self.get_measurement(measurement_name, measurement_index)  # raises for a wrong one
        config = spec["measurements"][0]["config"]
        options = {"poi_name": config["poi"], "validate": False, **config_kwargs}
        model_spec = _Unshared(channels=spec["channels"], parameters=config["parameters"])
        with error_prefix(name):
            try:
                model = pyhf.Model(model_spec, **options)
            except (pyhf.exceptions.InvalidModel, ArithmeticError) as error:
                parameters = check_channels(spec["channels"])
                if options["poi_name"] is not None or not parameters:
                    check_poi(options["poi_name"], parameters, patched=origin.signal is not None)
                raise InputError(
                    f"pyhf cannot build the model ({error}). Look for yields or uncertainties "
                    "of an extreme size."
                ) from error
        mark_checked(model)
        attach_origin(model, origin)
        return model

    def prune(self, *args: Any, **kwargs: Any) -> pyhf.Workspace:
        """As `pyhf.Workspace.prune`, and it keeps what pyhf's JSON cannot state."""
        return _derived(super().prune(*args, **kwargs), self)

    def rename(self, *args: Any, **kwargs: Any) -> pyhf.Workspace:
        """As `pyhf.Workspace.rename`, and it keeps what pyhf's JSON cannot state."""
        return _derived(super().rename(*args, **kwargs), self)

    @classmethod
    def sorted(cls, workspace: pyhf.Workspace) -> pyhf.Workspace:
        """As `pyhf.Workspace.sorted`, and it keeps what pyhf's JSON cannot state."""
        return _derived(pyhf.Workspace.sorted(workspace), workspace)


def adopt(spec: Spec, origin: Origin) -> LoadedWorkspace:
    """Take over `spec`, which has passed the checks and has `origin.digest` as its digest."""
    workspace = LoadedWorkspace(_Unshared(spec), validate=False)
    attach_origin(workspace, origin)
    workspace._checked = snapshot(dict(workspace))
    return workspace


def _derived(changed: pyhf.Workspace, source: pyhf.Workspace) -> pyhf.Workspace:
    """`changed` is what one of pyhf's own methods has made of `source`."""
    origin = origin_of(source)
    if origin is None or not origin.clip:
        return changed
    workspace = LoadedWorkspace(changed, validate=False)
    attach_origin(workspace, origin)  # its `model` checks and digests it anew
    return workspace


def _as_json(spec: Spec) -> Any:
    return jsonfile.parse(jsonfile.serialise(spec, "the workspace"), "the workspace")
