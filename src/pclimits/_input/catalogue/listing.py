"""Every signal of a source, with its region and its background."""

import posixpath
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from pclimits._errors import InputError
from pclimits._input.catalogue import names, patches
from pclimits._input.catalogue.background import Background, Signal
from pclimits._input.catalogue.own_signal import OwnSignal, read_yields
from pclimits._input.catalogue.pairing import Group, Point, pair
from pclimits._input.catalogue.patches import Patch
from pclimits._input.coordinates import coordinates
from pclimits._input.formats.pyhf_json import PyhfDocument
from pclimits._input.formats.table import read_documents
from pclimits._input.sources import jsonfile, unpack
from pclimits._input.sources.documents import Source
from pclimits._input.sources.locate import open_source
from pclimits._options import FormatOptions, SourceOptions
from pclimits._origin import Download
from pclimits._settings import SEEING, Blinding
from pclimits._support.building import collector_paused
from pclimits._support.patterns import matching
from pclimits._support.wording import choices_hint, natural_key

if TYPE_CHECKING:
    import pyhf


@dataclass(frozen=True)
class Catalogue:
    """The signals and backgrounds of one source.

    `files` and `regions` are by the key of each background. `extra` is in every signal.
    """

    name: str
    label: str | None
    signals: tuple[Signal, ...]
    files: Mapping[str, PyhfDocument | None]
    regions: Mapping[str, str | None]
    extra: tuple[Patch, ...] = ()
    download: Download | None = None
    blind: Blinding = SEEING
    _parsed: dict[str, Background] = field(default_factory=dict)

    def background(self, key: str) -> Background:
        """Parsed when it is first asked for."""
        if (file := self.files[key]) is None:
            return Background(self.name, self.label, download=self.download)
        if key not in self._parsed:
            self._parsed[key] = Background.of(file, self.label, self.download, self.blind)
        return self._parsed[key]

    def select_backgrounds(self, region: str | None = None) -> list[str]:
        """The keys of the backgrounds whose region matches."""
        if region is None:
            return list(self.regions)
        known = [name for name in self.regions.values() if name is not None]
        if not known:
            raise InputError(f"{self.name}: there are no regions to choose from. Omit --region.")
        if not (wanted := matching(region, known)):
            raise InputError(
                f"{self.name}: no region matches {region!r}. {choices_hint(region, known)}"
            )
        return [key for key, name in self.regions.items() if name in wanted]

    def select(self, region: str | None = None, signal: str | None = None) -> list[Signal]:
        """The signals that match both glob patterns. An exact name matches itself alone."""
        keys = self.select_backgrounds(region)
        signals = [point for point in self.signals if point.background in keys]
        where = self.name if region is None else f"{self.name}, region {region!r}"
        if not signals:
            raise InputError(
                f"{where}: there is only a background, and a signal is needed. Give --patch "
                "or --yields."
            )
        if signal is None:
            return signals
        known = {point.name for point in signals}
        if not (wanted := matching(signal, known)):
            elsewhere = [repr(point.region) for point in self.signals if point.name == signal]
            hint = f"It is in {', '.join(elsewhere)}. " if elsewhere else ""
            raise InputError(
                f"{where}: no signal matches {signal!r}. {hint}{choices_hint(signal, known)}"
            )
        return [point for point in signals if point.name in wanted]

    def select_one(self, region: str | None = None, signal: str | None = None) -> Signal:
        """The one model that is meant, or an error that lists the choices."""
        keys = self.select_backgrounds(region)
        if signal is None and len(keys) == 1:
            is_bare = all(point.background != keys[0] for point in self.signals)
            # A background with no signal is still of use, though not for a limit.
            if is_bare or self.is_own_signal(keys[0]):
                name = " + ".join(names.signal_name(unpack.stem(p.name)) for p in self.extra)
                return Signal(name, self.regions[keys[0]], keys[0], patches=self.extra)
        signals = self.select(region, signal)
        regions = {point.region or "" for point in signals}
        if len(regions) > 1:
            raise InputError(
                f"{self.name}: choose one region with --region. {choices_hint(None, regions)}"
            )
        if len(signals) > 1:
            hint = choices_hint(None, (point.name for point in signals))
            raise InputError(
                f"{self.name}: choose one signal with --signal, or run them all with "
                f"pclimits grid. {hint}"
            )
        return signals[0]

    def is_own_signal(self, key: str) -> bool:
        """Whether the caller's patches add a signal, to stand in for those of the source."""
        spec = self.background(key).spec() if self.extra else None
        if spec is None:
            return False
        pois = {measurement["config"]["poi"] for measurement in spec["measurements"]}
        operations = [operation for patch in self.extra for operation in patch.operations()]
        added = jsonfile.serialise(
            [op["value"] for op in operations if op["op"] == "add" and "/channels" in op["path"]],
            self.name,
        )
        offered = [point for point in self.signals if point.background == key]
        return all(point.patches != self.extra for point in offered) and any(
            jsonfile.serialise(poi, self.name) in added for poi in pois
        )


@collector_paused()
def open_catalogue(options: SourceOptions, opened: Source | None = None) -> Catalogue:
    """List the signals of anything that `load` reads. Patches are not parsed until they are used.

    JSON patches in `patch` apply, in order, to every signal. Patchsets in `patch` take the place
    of the signals of the source, and so do `yields`. `opened` is the source, if it has been read.
    """
    wanted = _as_list(options.patch)
    if sum(isinstance(item, str) and item == "-" for item in [options.source, *wanted]) > 1:
        raise InputError("'-' is given twice, but standard input holds one file. Name the other.")
    own = read_yields(options.yields, options.signal_uncertainty)
    source = opened or open_source(options.source)
    found = read_documents(source, options)
    _require_workspace(source, found)
    given = [_read_patch(item) for item in wanted]

    if patchsets := [document for document in given if document.kind == "patchset"]:
        earlier, given = given[: given.index(patchsets[0])], given[given.index(patchsets[0]) :]
        workspaces = [document for document in found if document.kind == "workspace"]
        found = [_patched(workspace, earlier) for workspace in workspaces] + patchsets
    patch_files = [document for document in given if document.kind == "patch"]
    extra = tuple(Patch(document.name, document.raw) for document in patch_files)

    if len(found) == 1:
        name = " + ".join(names.signal_name(d.stem) for d in patch_files) or found[0].stem
        groups = [Group(found[0].folder, found[0], [Point(name, found[0])])]
    else:
        groups = pair(found, blind=bool(options.blinding()))
    if own is not None:
        groups = _with_own_signal(groups, own, chosen=bool(patchsets or options.signal))
    problems = [point.problem for group in groups for point in group.points]
    if problems and all(problems):
        raise InputError(str(problems[0]))
    catalogue, masses = _catalogue(source, groups, extra), options.masses()
    flags = (*(f"--mass {m:.15g}" for m in masses if len(masses) == 1), *(own.flags if own else ()))
    signals = tuple(replace(signal, own=own, flags=flags) for signal in catalogue.signals)
    return replace(catalogue, signals=signals, blind=options.blinding())


def _with_own_signal(groups: list[Group], own: OwnSignal, *, chosen: bool) -> list[Group]:
    """Each background gets this one point. Complete workspaces stay as they are."""
    if chosen and all(group.background for group in groups):
        raise InputError("--yields is the signal. Leave out --signal, and any patchset.")
    return [
        replace(group, points=[Point(own.name, group.background, values=())])
        if group.background
        else group
        for group in groups
    ]


def _catalogue(source: Source, groups: list[Group], extra: tuple[Patch, ...]) -> Catalogue:
    regions = names.region_names(
        [(g.folder, g.background.stem if g.background else None) for g in groups]
    )
    files: dict[str, PyhfDocument | None] = {}
    region_of: dict[str, str | None] = {}
    signals = []
    for region, group in sorted(
        zip(regions, groups, strict=True), key=lambda item: natural_key(item[0] or "")
    ):
        key = group.background.path if group.background else f"{group.folder}/"
        if region in region_of.values():  # as for BkgOnly.json beside BkgOnly.json.gz
            region = key
        files[key], region_of[key] = group.background, region
        signals += _signals(group, region, key, extra)
    return Catalogue(
        source.name, source.label, tuple(signals), files, region_of, extra, source.download
    )


def _signals(group: Group, region: str | None, key: str, extra: tuple[Patch, ...]) -> list[Signal]:
    # A patchset keeps its own order; loose files go by the numbers in their names.
    points = sorted(group.points, key=lambda p: natural_key(p.name) if p.values is None else [])
    from_names = coordinates([p.name if p.values is None else "" for p in points])
    times = Counter(point.name for point in points)
    patches_named = Counter(point.name for point in points if point.patch)
    signals = []
    for point, numbers in zip(points, from_names, strict=True):
        name = point.name
        # A patch keeps its name beside the workspace that was made from it.
        if (patches_named if point.patch else times)[name] > 1:
            file = posixpath.relpath(point.file.path, group.folder or ".")
            name = file if point.values is None else f"{file.removesuffix('.json')}/{name}"
        whole = point.file.kind == "workspace" and point.file is not group.background
        signals.append(
            Signal(
                name=name,
                region=region,
                background=key,
                values=numbers if point.values is None else point.values,
                labels=point.labels,
                patches=(point.patch, *extra) if point.patch else extra,
                whole=point.file.unparsed() if whole else None,
                problem=point.problem,
            )
        )
    for name, count in Counter(signal.name for signal in signals).items():
        if count > 1:
            raise InputError(f"two signals are named {name!r}. Give each patchset once.")
    return signals


def _as_list(patch: Any) -> list[Any]:
    """One patch or several, as several. A JSON patch is itself a list, of operations."""
    if patch is None:
        return []
    if isinstance(patch, Iterator):
        patch = list(patch)
    if isinstance(patch, list | tuple) and not any(
        isinstance(item, Mapping) and "op" in item for item in patch
    ):
        return list(patch)
    return [patch]


def _require_workspace(source: Source, documents: list[PyhfDocument]) -> None:
    kinds = [document.kind for document in documents]
    if "workspace" in kinds:
        return
    if "unusable" in kinds:
        raise InputError(documents[kinds.index("unusable")].problem)
    if not kinds:
        raise InputError(
            f"{source.name}: there is no HistFactory JSON workspace in it. Give the archive "
            "of likelihoods, a workspace, or the top-level file of HistFactory XML."
        )
    what = "holds only patches" if source.is_collection else f"is a {kinds[0]}"
    raise InputError(
        f"{source.name}: this {what}, not a workspace. Give the background-only workspace as "
        f"the source, and the {kinds[0]} with --patch."
    )


def _read_patch(item: Any) -> PyhfDocument:
    source = open_source(item, role="patch")
    if source.is_collection:
        raise InputError(
            f"{source.name}: this is an archive or a folder, but --patch takes one file. "
            "Give it as the source, with the background inside, and choose with --signal."
        )
    document = read_documents(source, FormatOptions())[0]
    if document.kind == "workspace":
        raise InputError(
            f"{source.name}: this is a workspace, not a patch. Give it as the source, and a "
            "JSON patch or a patchset with --patch."
        )
    return document


def _patched(workspace: PyhfDocument, earlier: list[PyhfDocument]) -> PyhfDocument:
    """`workspace` as it stands when a patchset is reached: its digest must match that."""
    if not earlier or workspace.kind == "unusable":
        return workspace
    spec = jsonfile.parse(workspace.raw, workspace.name)
    for document in earlier:
        operations = Patch(document.name, document.raw).operations()
        spec = patches.apply(spec, operations, document.name, workspace.name)
    name = f"{workspace.name} with {' and '.join(document.name for document in earlier)}"
    raw = jsonfile.serialise(spec, name)
    parts = jsonfile.outline(raw, name)
    variants = {key: _patched(variant, earlier) for key, variant in workspace.variants.items()}
    return replace(workspace.unparsed(), name=name, raw=raw, parts=parts, variants=variants)


def load_workspace(options: SourceOptions) -> "pyhf.Workspace":
    catalogue = open_catalogue(options)
    signal = catalogue.select_one(options.region, options.signal)
    return catalogue.background(signal.background).workspace(signal, options)
