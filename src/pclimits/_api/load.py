"""`pclimits.load`."""

from typing import TYPE_CHECKING

from pclimits._api.calling import announce, taking
from pclimits._input.load import load_workspace
from pclimits._options import LoadOptions
from pclimits._origin import load_notices

if TYPE_CHECKING:
    import pyhf


@taking(LoadOptions)
def load(options: LoadOptions) -> "pyhf.Workspace":
    """Read one model, check it, and return it as a workspace.

    Prefer this to `pyhf.Workspace(json.load(...))`. It refuses faulty workspaces from which pyhf
    would silently build a different model. It is also much quicker, and it lets results record
    where their model came from.

    Args:
        source: A file, a folder, a HEPData DOI, `"-"` for standard input, or a workspace in memory,
            which is copied. A file may be a JSON workspace (plain or compressed), a tar or zip
            archive, HistFactory XML, HS3, a RooWorkspace, a config for ROOT files, a Combine
            datacard, or a simplified likelihood in JSON. An archive or a folder holds workspaces,
            patches and patchsets. A folder may hold datacards instead.
        patch: A JSON patch or a patchset, or several to be applied in order. Each is a path,
            parsed JSON, a `jsonpatch.JsonPatch` or a `pyhf.PatchSet`. The digest of a patchset
            is verified.
        region: Which background to use, where the source has several.
        signal: Which signal to use, where the source or the patchset has several.
        yields: A signal to put on a background-only model: events by channel and bin, as in
            `{"SR": [3.2, 1.5]}`, or a CSV or JSON file of them.
        measurement: Which measurement to use, where they differ. The others are left out.
        poi: The parameter of interest, in place of that of the measurement.
        clip: Hold each sample's yield at zero or above, as ROOT does. pyhf's JSON cannot record
            this, so the workspace's `model()` passes `clip_sample_data=0` to pyhf.
        symmetrise: Mirror the larger variation of each normsys and histosys, as a cross-check
            of systematics that move a yield the same way up and down.
        fix: Parameters to hold at their nominal values: a name, a glob pattern or a datacard's
            group, or a list of them. A mapping such as `{"jes": 1}` gives other values.
        stat_only: Hold every parameter that has a constraint. Free factors still float.
        drop_channel: Channels to leave out: a name or a glob pattern, or a list of them.
        mass: The value of `$MASS` in a Combine datacard. For `grid`, a list of them.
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
    workspace = load_workspace(options)
    announce(load_notices(workspace))
    return workspace
