"""`pclimits.load`."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pclimits._errors import PclimitsWarning
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._origin import load_notices

if TYPE_CHECKING:
    import pyhf


def load(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    patch: Any = (),
    region: str | None = None,
    signal: str | None = None,
    measurement: str | None = None,
    poi: str | None = None,
    strict: bool = False,
) -> "pyhf.Workspace":
    """Read one model, check it, and return it as a workspace.

    Prefer this to `pyhf.Workspace(json.load(...))`: it refuses the faults from which pyhf would
    silently build another model, it is much quicker, and results then record their source.

    Args:
        source: A workspace in JSON, plain or compressed; a tar or zip archive, or a folder, of
            workspaces, patches and patchsets; HistFactory XML, HS3, or a config for ROOT
            histograms; a HEPData DOI; `"-"` for standard input; or a workspace in memory, which
            is copied.
        patch: A JSON patch or a patchset, or several to be applied in order. Each is a path,
            parsed JSON, a `jsonpatch.JsonPatch` or a `pyhf.PatchSet`. The digest of a patchset
            is verified.
        region: Which background to use, where the source has several.
        signal: Which signal to use, where the source or the patchset has several.
        measurement: Which measurement to use, where they differ. The others are left out.
        poi: The parameter of interest, in place of that of the measurement.
        strict: Refuse an input that can only be converted approximately.

    Returns:
        A `pyhf.Workspace` whose `model()` needs no arguments. A background-only workspace is
        returned too, and its `model()` then says that a signal is needed.

    Raises:
        InputError: The input cannot be read, is unsound, or leaves a choice open. The message
            names the file and the place, or lists the choices.

    Warns:
        PclimitsWarning: For what was approximated in a conversion.

    Examples:
        >>> import pclimits
        >>> workspace = pclimits.load("workspaces/mass_scan", signal="bump_500")
        >>> workspace.model().config.poi_name
        'mu'
    """
    catalogue = open_catalogue(source, patch=patch, strict=strict)
    chosen = catalogue.select_one(region, signal)
    background = catalogue.backgrounds[chosen.background]
    workspace = background.workspace(chosen, measurement=measurement, poi=poi)
    for notice in load_notices(workspace):
        warnings.warn(str(notice), PclimitsWarning, stacklevel=2)
    return workspace
