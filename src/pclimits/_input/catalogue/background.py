"""A signal and a background, each fit to send to another process, and the workspace they make."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pclimits._errors import InputError, Notice
from pclimits._extensions.spec import has_extensions
from pclimits._input.catalogue import patches
from pclimits._input.catalogue.blinding import hidden
from pclimits._input.catalogue.edits import (
    edit,
    edit_checked,
    edits_made,
    no_such_measurement,
    require_poi,
)
from pclimits._input.catalogue.own_signal import OwnSignal
from pclimits._input.catalogue.patches import Patch
from pclimits._input.checks.channels import check_sample
from pclimits._input.checks.places import Spec
from pclimits._input.checks.structure import check_structure
from pclimits._input.checks.workspace import check_contents
from pclimits._input.digests import KnownSamples
from pclimits._input.formats.pyhf_json import PyhfDocument
from pclimits._options import ModelOptions
from pclimits._origin import Download, Origin
from pclimits._settings import SEEING, Blinding
from pclimits._support.building import collector_paused
from pclimits._support.wording import error_prefix

if TYPE_CHECKING:
    import pyhf


@dataclass(frozen=True)
class Signal:
    """One point of a source: the patches that turn its background into a complete workspace."""

    name: str
    region: str | None
    background: str
    values: tuple[float | str, ...] = ()
    labels: tuple[str, ...] = ()
    patches: tuple[Patch, ...] = field(default=(), repr=False)
    # One of several complete workspaces brings its own file, in place of a shared background.
    whole: PyhfDocument | None = field(default=None, repr=False, compare=False)
    # Why this point cannot be built, where that is known already.
    problem: str | None = None
    own: OwnSignal | None = field(default=None, repr=False, compare=False)
    # The options that made this point, as the command line gives them.
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Background:
    """A workspace that is parsed and validated once, to be patched many times."""

    name: str
    source: str | None
    # Unpickling is the quickest way to a fresh copy. None where each signal is a whole workspace.
    frozen: bytes | None = field(default=None, repr=False)
    samples_are_sound: bool = False
    notices: tuple[Notice, ...] = ()
    variants: Mapping[str, "Background"] = field(default_factory=dict)
    problem: str | None = None  # why this variant cannot be used
    download: Download | None = None
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    @collector_paused()
    def of(
        cls,
        document: PyhfDocument,
        source: str | None,
        download: Download | None = None,
        blind: Blinding = SEEING,
    ) -> "Background":
        if document.kind == "unusable":
            return cls(document.name, source, problem=document.problem)
        spec = document.spec
        with error_prefix(document.name):
            if isinstance(spec, dict) and spec.keys() <= {"channels", "parameters"}:
                raise InputError(
                    "this is a model without 'observations' and 'measurements'. Make a workspace "
                    "of it with pyhf.Workspace.build(model, data)."
                )
            check_structure(hidden(spec, blind))
        try:
            for channel in spec["channels"]:
                for sample in channel["samples"]:
                    check_sample(channel["name"], sample)
        except InputError:
            sound = False  # a patch may yet mend or remove the sample
        else:
            sound = True
        return cls(
            name=document.name,
            source=source,
            frozen=pickle.dumps(spec),
            samples_are_sound=sound,
            notices=document.notices,
            groups=document.groups,
            variants={
                key: cls.of(v, source, download, blind) for key, v in document.variants.items()
            },
            download=download,
        )

    def spec(self) -> Spec | None:
        """A fresh copy of the unpatched workspace, if the signals share one."""
        spec: Spec | None = None if self.frozen is None else pickle.loads(self.frozen)
        return spec

    @cached_property
    def _known(self) -> KnownSamples:
        return KnownSamples(_samples(self.spec()) if self.samples_are_sound else ())

    def workspace(self, signal: Signal, options: ModelOptions) -> "pyhf.Workspace":
        """The checked workspace of `signal`, holding only the chosen measurement."""
        from pclimits._input.catalogue.workspace import adopt

        return adopt(*self.assemble(signal, options))

    @collector_paused()
    def assemble(self, signal: Signal, options: ModelOptions) -> tuple[Spec, Origin]:
        """What `workspace` is made of."""
        if signal.problem is not None:
            raise InputError(signal.problem)
        if signal.whole is None:
            return self._patch(signal, options)
        # Parsed afresh, so that a catalogue does not fill with hundreds of workspaces.
        whole = Background.of(
            signal.whole.unparsed(), self.source, self.download, options.blinding()
        )
        return whole._patch(signal, options)

    def _patch(self, signal: Signal, options: ModelOptions) -> tuple[Spec, Origin]:
        if self.problem is not None:
            raise InputError(self.problem)
        if self.variants:
            with error_prefix(self.name):
                if (wanted := options.measurement) is None or wanted not in self.variants:
                    raise no_such_measurement(wanted, self.variants)
            return self.variants[wanted]._patch(signal, options)

        spec: Any = self.spec()
        for patch in signal.patches:
            spec = patches.apply(spec, patch.operations(), patch.name, self.name)

        spec = hidden(spec, options.blinding())
        applied = " and ".join(patch.name for patch in signal.patches)
        with error_prefix(f"{self.name} with {applied}" if applied else self.name):
            check_structure(spec, self._known)
            edit(spec, options, signal.own)
            parameters = check_contents(spec, self._known)
            require_poi(options.poi, parameters)
            edit_checked(spec, options, parameters, self.groups)
        named = signal.name if signal.patches or signal.whole else None
        origin = Origin(
            self._known.digest(spec),
            self.source,
            signal.region,
            named,
            spec["measurements"][0]["name"],
            self.notices,
            (*signal.flags, *edits_made(options)),
            options.clip and not has_extensions(spec),
            self.download,
            bool(options.blinding()),
            tuple(self.groups.items()),
        )
        return spec, origin


def _samples(spec: Any) -> list[Spec]:
    return [sample for channel in spec["channels"] for sample in channel["samples"]]
