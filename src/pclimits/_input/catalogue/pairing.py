"""Deciding which background each patch and patchset of a source belongs to."""

import posixpath
from dataclasses import dataclass, field, replace

from pclimits._errors import InputError
from pclimits._input.catalogue import names, patches
from pclimits._input.catalogue.background import Background, Signal
from pclimits._input.catalogue.patches import Patch
from pclimits._input.formats.pyhf_json import PyhfDocument
from pclimits._input.sources.jsonfile import opening
from pclimits._options import ModelOptions


@dataclass(frozen=True)
class Point:
    """A signal that has no region yet. `values` is None if they are to come from the name."""

    name: str
    file: PyhfDocument
    patch: Patch | None = None
    values: tuple[float | str, ...] | None = None
    labels: tuple[str, ...] = ()
    problem: str | None = None


@dataclass
class Group:
    """A background with its signals, or (with no background) a folder's complete workspaces."""

    folder: str
    background: PyhfDocument | None
    points: list[Point] = field(default_factory=list)


def pair(documents: list[PyhfDocument], *, blind: bool = False) -> list[Group]:
    """Group each background with its patches and patchsets.

    `documents` holds at least one workspace.
    """
    workspaces = [document for document in documents if document.kind == "workspace"]
    has_patches = any(document.kind in ("patch", "patchset") for document in documents)
    points: dict[PyhfDocument, list[Point]] = {}
    patch_files, loose = [], []
    for document in documents:
        if document.kind == "patchset":
            background, found = _pair_patchset(document, workspaces, blind)
            points.setdefault(background, []).extend(found)
        elif document.kind == "patch" or (has_patches and _is_damaged_patch(document)):
            patch_files.append(document)
        elif document.kind == "unusable":
            # Unless it is one of several complete workspaces, it may be a patchset, or a
            # background whose patches would then go to the wrong one.
            if has_patches or not any(workspace.has_signal for workspace in workspaces):
                raise InputError(document.problem)
            loose.append(document)

    # A workspace named after a patch was made from it, and is not its background.
    products = {names.signal_name(document.stem) for document in patch_files}
    sources = [w for w in workspaces if not (w.stem in products and w.has_signal)] or workspaces
    for document in patch_files:
        background, point = _pair_patch(document, sources)
        points.setdefault(background, []).append(point)

    groups = [
        Group(base.folder, base, _refuse_misnamed(base, _refuse_strays(base, own)))
        for base, own in points.items()
    ]
    for document in [w for w in workspaces if w not in points] + loose:
        is_bare = document.kind == "workspace" and not document.has_signal
        if is_bare and names.says_background(document.stem):
            if has_patches or not any(workspace.has_signal for workspace in workspaces):
                groups.append(Group(document.folder, document))
        else:
            point = Point(document.stem, document, problem=document.problem or None)
            if document.mass is not None:
                point = replace(point, values=(document.mass,), labels=("mass",))
            _group_for(document.folder, groups).points.append(point)
    return groups


def _group_for(folder: str, groups: list[Group]) -> Group:
    """Where a complete workspace is listed: with its folder's only region, or in a new one."""
    beside = [group for group in groups if group.folder == folder and group.points]
    if len(beside) == 1 or (beside and beside[-1].background is None):
        return beside[-1]
    groups.append(Group(folder, None))
    return groups[-1]


def _refuse_strays(background: PyhfDocument, points: list[Point]) -> list[Point]:
    """Patches from another folder, whose own background is missing, must not borrow this one."""
    strays = {p.file for p in points if p.values is None and not _closeness(p.file, background)[1]}
    if len(strays) == len(points):
        return points
    return [
        replace(
            point,
            name=f"{point.file.folder}/{point.name}",
            problem=f"{point.file.name}: there is no background beside or above this patch. "
            "Put it back, or give it as the source and this file with --patch.",
        )
        if point.file in strays
        else point
        for point in points
    ]


def _refuse_misnamed(background: PyhfDocument, points: list[Point]) -> list[Point]:
    """With SRB_bkgonly.json missing, SRB_500.json must not go to SRA_bkgonly.json."""
    own = names.marks(background.stem)
    marks = {
        p.file: names.marks(f"{p.file.folder}/{p.name}")
        for p in points
        if p.patch and p.values is None
    }
    shared = {frozenset(own & found) for found in marks.values()}

    def is_misnamed(found: set[str]) -> bool:
        return any(own & found < other for other in shared) or any(
            names.are_siblings(ours, theirs) for ours in own - found for theirs in found - own
        )

    return [
        replace(
            point,
            problem=f"{point.file.name}: by its name, this patch is for another background than "
            f"{background.path!r}. If that one is missing, put it back. Otherwise give "
            f"{background.path!r} as the source and this file with --patch, or rename the "
            "background to BkgOnly.json.",
        )
        if point.problem is None and point.file in marks and is_misnamed(marks[point.file])
        else point
        for point in points
    ]


def _is_damaged_patch(document: PyhfDocument) -> bool:
    if document.kind != "unusable":
        return False
    stem = document.stem.casefold()
    return opening(document.raw).startswith("[") or ("patch" in stem and "patchset" not in stem)


def _closeness(document: PyhfDocument, workspace: PyhfDocument) -> tuple[int, bool]:
    """How many folders two files share, and whether the workspace is beside or above."""
    ours, theirs = (d.folder.split("/") if d.folder else [] for d in (document, workspace))
    shared = len(posixpath.commonprefix([ours, theirs]))
    return shared, shared == len(theirs)


def _words(document: PyhfDocument) -> set[str]:
    return names.words(f"{document.folder}/{document.stem}")


def _pair_patchset(
    document: PyhfDocument, workspaces: list[PyhfDocument], blind: bool
) -> tuple[PyhfDocument, list[Point]]:
    patchset = patches.read_patchset(document)
    ranked = sorted(
        workspaces,
        key=lambda w: (
            _closeness(document, w),
            len(_words(document) & _words(w)),
            not w.has_signal,
        ),
        reverse=True,
    )
    background = next((workspace for workspace in ranked if patchset.fits(workspace)), None)
    problem = None
    if background is None:
        background = ranked[0]
        algorithm, wanted = next(
            item for item in patchset.digests.items() if background.digest(item[0]) != item[1]
        )
        # A few small counts can be found from a digest by trying them all.
        digests = (
            ("of another file", "its own") if blind else (wanted, background.digest(algorithm))
        )
        problem = (
            f"{document.name}: the patchset was made for a workspace with the {algorithm} digest "
            f"{digests[0]}, but {background.name} has {digests[1]}"
            f"{', and no other fits' if len(ranked) > 1 else ''}. Use the background that was "
            "published with it, unedited; give any change of your own as a further --patch, "
            "after the patchset."
        )
    return background, [
        Point(entry.name, document, entry.patch, entry.values, patchset.labels, problem)
        for entry in patchset.entries
    ]


def _pair_patch(
    document: PyhfDocument, workspaces: list[PyhfDocument]
) -> tuple[PyhfDocument, Point]:
    name, patch = names.signal_name(document.stem), Patch(document.name, document.raw)
    nearest = max(_closeness(document, workspace) for workspace in workspaces)
    candidates = [w for w in workspaces if _closeness(document, w) == nearest]
    if len(candidates) > 1:
        bare = [w for w in candidates if not w.has_signal or names.says_background(w.stem)]
        candidates = _named_in(document, bare or candidates)
    problem = document.problem or None
    if len(candidates) > 1 and problem is None:
        fitting = [workspace for workspace in candidates if _fits(patch, workspace)]
        if len(fitting) == 1:
            candidates = fitting
        else:
            problem = (
                f"{document.name}: neither its name nor its content says which of the backgrounds "
                f"{', '.join(repr(w.path) for w in candidates[:5])} it belongs to. Give the "
                "background as the source, and this file with --patch."
            )
    return candidates[0], Point(name, document, patch, problem=problem)


def _named_in(document: PyhfDocument, workspaces: list[PyhfDocument]) -> list[PyhfDocument]:
    """Those whose distinguishing words are all in the path of `document`; failing that, all."""
    common = set.intersection(*map(_words, workspaces))
    named = [w for w in workspaces if _words(w) - common <= _words(document)]
    most = max((len(_words(workspace)) for workspace in named), default=0)
    return [workspace for workspace in named if len(_words(workspace)) == most] or workspaces


def _fits(patch: Patch, workspace: PyhfDocument) -> bool:
    try:
        first = Background.of(workspace, None)
        measurement = workspace.spec["measurements"][0]["name"]
        first.assemble(
            Signal("", None, "", patches=(patch,)), ModelOptions(measurement=measurement)
        )
    except InputError:
        return False
    return True
