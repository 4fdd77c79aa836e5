"""A `pyhf.Workspace` that has been checked, and that knows where it came from."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import jsonpatch
import msgspec
import pyhf

from pclimits._errors import InputError, PclimitsWarning
from pclimits._extensions.model import build_model
from pclimits._extensions.spec import has_extensions
from pclimits._input.catalogue.edits import add_floors
from pclimits._input.catalogue.measurement import follow_channels
from pclimits._input.checks.channels import check_channels
from pclimits._input.checks.model import mark_checked
from pclimits._input.checks.places import Spec, describe
from pclimits._input.checks.settings import check_poi
from pclimits._input.checks.workspace import check_workspace
from pclimits._input.common.notes import Notes
from pclimits._input.digests import digest, snapshot
from pclimits._input.plain.convert import to_plain
from pclimits._input.sources import jsonfile
from pclimits._origin import Origin, attach_origin, origin_of
from pclimits._support.building import collector_paused, without_log_of_clipping
from pclimits._support.wording import error_prefix

_NewNames = Mapping[str, str | None]  # None removes the item


class _Unshared(dict[str, Any]):
    """A spec that nothing else refers to, so that pyhf's defensive copy of it can be skipped.

    That copy would add 60 to 150% to the cost of loading a point (`benchmarks/run.py loading`).
    """

    def __deepcopy__(self, memo: Any) -> Spec:
        return dict(self)


class LoadedWorkspace(pyhf.Workspace):  # type: ignore[misc]
    """Behaves as its base class, but builds its model quickly, and with any extensions."""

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
        is_usual = not patches and len(self["measurements"]) == 1
        if not is_usual and has_extensions(self):
            measurement = _as_json(self.get_measurement(measurement_name, measurement_index))
            model_spec = {"channels": self["channels"], **measurement["config"]}
            for patch in patches or ():
                model_spec = jsonpatch.JsonPatch(patch).apply(model_spec)
            measurement["config"]["parameters"] = model_spec["parameters"]
            chosen = {**self, "channels": model_spec["channels"], "measurements": [measurement]}
            return self._derived(_as_json(chosen)).model(**config_kwargs)
        if not is_usual or "modifier_set" in config_kwargs:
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
                model = build_model(model_spec, **options)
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

    def plain(self) -> pyhf.Workspace:
        """The nearest workspace in plain pyhf JSON, with a warning of each difference."""
        origin, spec = origin_of(self), _as_json(dict(self))
        notes = Notes((origin and origin.source) or "the workspace")
        check_workspace(spec, notes.name)
        if origin and origin.clip:
            add_floors(spec)
        plain = to_plain(spec, notes)
        for notice in notes.notices(strict=False):
            warnings.warn(str(notice), PclimitsWarning, stacklevel=2)
        return pyhf.Workspace(plain)

    def prune(
        self,
        modifiers: Any = None,
        modifier_types: Any = None,
        samples: Any = None,
        channels: Any = None,
        measurements: Any = None,
    ) -> pyhf.Workspace:
        """As `pyhf.Workspace.prune`, and it keeps what pyhf's JSON cannot state."""
        if not self._is_beyond_json():
            return super().prune(modifiers, modifier_types, samples, channels, measurements)
        for kind in set(modifier_types or ()) - {kind for _, kind in self.modifiers}:
            raise pyhf.exceptions.InvalidWorkspaceOperation(f"No modifier has the type {kind}.")
        gone = (
            dict.fromkeys(names or ()) for names in (modifiers, samples, channels, measurements)
        )
        return self._renamed(*gone, without_types=modifier_types or ())

    def rename(
        self,
        modifiers: Any = None,
        samples: Any = None,
        channels: Any = None,
        measurements: Any = None,
    ) -> pyhf.Workspace:
        """As `pyhf.Workspace.rename`, and it keeps what pyhf's JSON cannot state."""
        if not self._is_beyond_json():
            return super().rename(modifiers, samples, channels, measurements)
        return self._renamed(modifiers or {}, samples or {}, channels or {}, measurements or {})

    @classmethod
    def sorted(cls, workspace: pyhf.Workspace) -> pyhf.Workspace:
        """As `pyhf.Workspace.sorted`, and it keeps what pyhf's JSON cannot state."""
        if not (isinstance(workspace, LoadedWorkspace) and workspace._is_beyond_json()):
            return pyhf.Workspace.sorted(workspace)
        spec = _as_json(dict(workspace))
        lists = [spec["channels"], spec["observations"], spec["measurements"]]
        lists += [channel["samples"] for channel in spec["channels"]]
        lists += [s["modifiers"] for channel in spec["channels"] for s in channel["samples"]]
        for items in lists + [m["config"]["parameters"] for m in spec["measurements"]]:
            items.sort(key=lambda item: (item["name"], item.get("type")))
        return workspace._derived(spec)

    def _is_beyond_json(self) -> bool:
        origin = origin_of(self)
        return origin is not None and (origin.clip or has_extensions(self))

    def _renamed(self, *changes: _NewNames, without_types: Collection[str] = ()) -> pyhf.Workspace:
        modifiers, samples, channels, measurements = changes
        known = dict(self.modifiers), self.samples, self.channels, self.measurement_names
        for names, present in zip(changes, known, strict=True):
            for name in names.keys() - set(present):
                raise pyhf.exceptions.InvalidWorkspaceOperation(f"{name} is not in this workspace.")
        spec = _as_json(dict(self))
        new_names = {old: new for old in self.channels if (new := channels.get(old, old))}
        for config in (measurement["config"] for measurement in spec["measurements"]):
            follow_channels(config["parameters"], spec["channels"], new_names)
            config["parameters"] = _with_names(config["parameters"], modifiers)
            config["poi"] = modifiers.get(config["poi"]) or config["poi"]
        for channel in spec["channels"]:
            channel["samples"] = _with_names(channel["samples"], samples)
            for sample in channel["samples"]:
                kept = [m for m in sample["modifiers"] if m["type"] not in without_types]
                sample["modifiers"] = _with_names(kept, modifiers)
        for key, names in (
            ("channels", channels),
            ("observations", channels),
            ("measurements", measurements),
        ):
            spec[key] = _with_names(spec[key], names)
        return self._derived(spec)

    def _derived(self, spec: Spec) -> pyhf.Workspace:
        workspace, origin = LoadedWorkspace(_Unshared(spec), validate=False), origin_of(self)
        assert origin
        attach_origin(workspace, origin)  # its `model` checks and digests it anew
        return workspace


def adopt(spec: Spec, origin: Origin) -> LoadedWorkspace:
    """Take over `spec`, which has passed the checks and has `origin.digest` as its digest."""
    workspace = LoadedWorkspace(_Unshared(spec), validate=False)
    attach_origin(workspace, origin)
    workspace._checked = snapshot(dict(workspace))
    return workspace


def _with_names(items: list[Spec], changes: _NewNames) -> list[Spec]:
    names = (changes.get(item["name"], item["name"]) for item in items)
    return [
        {**item, "name": new} for item, new in zip(items, names, strict=True) if new is not None
    ]


def _as_json(spec: Spec) -> Any:
    return jsonfile.parse(jsonfile.serialise(spec, "the workspace"), "the workspace")
