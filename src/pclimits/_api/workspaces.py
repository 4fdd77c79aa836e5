"""The functions that make a workspace: from files, other workspaces, histograms or a matrix."""

import inspect
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pclimits._api.calling import announce, with_options
from pclimits._errors import InputError, PclimitsWarning
from pclimits._input.catalogue.listing import load_workspace
from pclimits._input.combine.join import join
from pclimits._options import CombineOptions, LoadOptions
from pclimits._origin import load_notices

if TYPE_CHECKING:
    import pyhf
    from numpy.typing import ArrayLike


@with_options(LoadOptions)
def load(options: LoadOptions) -> "pyhf.Workspace":
    """Read one model, check it, and return it as a workspace.

    Prefer this to `pyhf.Workspace(json.load(...))`. It refuses faulty workspaces from which pyhf
    would silently build a different model. It is also much quicker, and it lets results record
    where their model came from.

    Args:
        source: A file, a folder, a HEPData DOI, `"-"` for standard input, or a workspace in memory,
            which is copied. A file may be a JSON workspace (plain or compressed), a tar or zip
            archive, HistFactory XML, HS3, a RooWorkspace, a config for ROOT files, a Combine
            datacard, an alea model, or a simplified likelihood in JSON. An archive or a folder
            holds workspaces, patches and patchsets. A folder may hold datacards instead.
        patch: A JSON patch or a patchset, or several to be applied in order. Each is a path,
            parsed JSON, a `jsonpatch.JsonPatch` or a `pyhf.PatchSet`. The digest of a patchset
            is verified.
        region: Which background to use, where the source has several.
        signal: Which signal to use, where the source or the patchset has several.
        yields: A signal to put on a background-only model: events by channel and bin, as in
            `{"SR": [3.2, 1.5]}`, or a CSV or JSON file of them. A yield such as `"3.2+-0.4"` or
            `"3.2+-10%"` has an error that is independent of all others.
        signal_uncertainty: A relative uncertainty on all of `yields`, such as 0.2. A mapping such
            as `{"theory": 0.1, "jes": 0.05}` names the parameters, which the background may share.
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
        mass: The value of `$MASS` in a Combine datacard, or the mass in an alea model. For `grid`,
            a list of them.
        events: The observed events of an alea model: a CSV file, or a mapping from each term's
            name to its events by observable. Without them, every result is blind.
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


def combine(*sources: Any, **options: Any) -> "pyhf.Workspace":
    """Join workspaces or datacards into one workspace. Parameters of one name become one.

    `yields`, `fix`, `stat_only`, `drop_channel`, `symmetrise`, `mass` and `strict` are as for
    `load`, and act on the joined model. `region`, `signal`, `measurement`, `poi`, `patch`
    and `events` are for the sources: give one value for all, or a list with one for each.

    Args:
        sources: Two or more of what `load` takes or returns, or one list of them.
        labels: A label for each source, which is put in front of the names of its channels. None
            leaves a source with its default, which for datacards is ch1, ch2 and so on. The label
            "." keeps a source's names as they are.
        separate: Parameters of which each source keeps its own copy: a name or a glob pattern,
            or a list of them. The MC errors of bins are always kept apart.

    Returns:
        A `pyhf.Workspace`, as from `load`.

    Raises:
        InputError: A source cannot be read, or a parameter differs between two in its type or
            its constraint.

    Warns:
        PclimitsWarning: If two sources seem to hold the same data, or a conversion is not exact.

    Examples:
        >>> import pclimits
        >>> joined = pclimits.combine("workspaces/counting.json", "workspaces/multichannel.json")
        >>> joined.channels
        ['control_fakes', 'control_top', 'signal_electron', 'signal_muon', 'signal_region']
    """
    from pclimits._input.catalogue.workspace import adopt

    try:
        _SIGNATURE.bind(**options)
    except TypeError as error:  # the constructor's own would name a private class
        raise TypeError(f"combine() {error}") from None
    if len(sources) == 1 and isinstance(sources[0], list | tuple):
        sources = tuple(sources[0])
    joined = join(sources, CombineOptions(**options))
    announce(joined.origin.notices, depth=-1)
    return adopt(joined.spec, joined.origin)


_SIGNATURE = inspect.signature(combine).replace(
    parameters=[
        inspect.signature(combine).parameters["sources"],
        *inspect.signature(CombineOptions).parameters.values(),
    ]
)
vars(combine)["__signature__"] = _SIGNATURE


def from_histograms(
    histograms: Mapping[str, Any],
    *,
    data: str | None = None,
    signal: str | Sequence[str] | None = None,
    background: str | Sequence[str] | None = None,
    config: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
) -> "pyhf.Workspace":
    """Build a workspace from boost-histogram, hist or any other UHI histograms.

    This is `pclimits convert` with a mapping in place of the ROOT file. MC statistical errors
    come from the variances of the histograms, and more than one axis is flattened.

    Args:
        histograms: The histograms, by name. A name may hold slashes, as in `"SR/ttbar"`.
        data: The name of the observed histogram.
        signal: The name of the signal. It may have the wildcards `*` and `?`, or be a list.
            Each histogram that matches is one signal point.
        background: The names of the backgrounds, in the same form. Each histogram that matches is
            one sample.
        config: Any other keys of a config file, such as `channels`, `modifiers`, `rebin` or
            `flow`. It may also give `data`, `signals` and `backgrounds` in their long forms.
        output: A JSON file to write the workspace to. Several signals need it: they are written
            beside it as the patchset `<stem>_patchset.json`, ready for `grid`.

    Returns:
        The workspace. With several signals, it holds the backgrounds only.

    Raises:
        InputError: If a name is missing, the bin edges differ, or the config is not valid.

    Warns:
        PclimitsWarning: If, for instance, overflow is dropped with no `flow` rule that says so.

    Examples:
        >>> import boost_histogram as bh
        >>> import pclimits
        >>> def filled(*values):
        ...     return bh.Histogram(bh.axis.Regular(2, 0, 2)).fill(values)
        >>> histograms = {"obs": filled(0, 0, 1), "sig": filled(1), "top": filled(0, 0, 0, 1)}
        >>> workspace = pclimits.from_histograms(
        ...     histograms, data="obs", signal="sig", background="top"
        ... )
        >>> workspace.observations
        {'channel': [2.0, 1.0]}
    """
    import pyhf

    from pclimits._input.convert import check_conversion
    from pclimits._input.formats.config.reader import build
    from pclimits._input.formats.config.store import MemoryStore
    from pclimits._output.files.workspace import check_output, write_conversion

    if not isinstance(histograms, Mapping) or not all(isinstance(key, str) for key in histograms):
        raise InputError("from_histograms: `histograms` must map names to histograms. Pass a dict.")
    if not isinstance(config, Mapping | None):
        raise InputError("from_histograms: `config` must be a dict with the keys of a config file.")
    content = dict(config or {})
    for key, value in (("data", data), ("signals", signal), ("backgrounds", background)):
        if value is not None and content.setdefault(key, value) is not value:
            raise InputError(
                f"from_histograms: `config` also gives the {key}. Keep one of the two."
            )
    if output is not None:
        check_output(Path(output))
    conversion = build(content, "from_histograms", MemoryStore(histograms), strict=False)
    check_conversion(conversion, "from_histograms")
    if output is not None:
        write_conversion(conversion, Path(output))
    elif conversion.patchset is not None:
        raise InputError(
            "from_histograms: there are several signals. Name one, or pass output='workspace.json' "
            "to write them all as a patchset."
        )
    for notice in conversion.notices:
        warnings.warn(str(notice), PclimitsWarning, stacklevel=2)
    return pyhf.Workspace(conversion.workspace, validate=False)


def from_covariance(
    signal_yields: "ArrayLike",
    background_yields: "ArrayLike",
    data: "ArrayLike",
    covariance_matrix: "ArrayLike | None" = None,
    *,
    absolute_uncertainties: "ArrayLike | None" = None,
    correlation_matrix: "ArrayLike | None" = None,
    third_moment: "ArrayLike | None" = None,
    strict: bool = False,
) -> "pyhf.Workspace":
    """Build a simplified likelihood: Poisson counts over a background with Gaussian errors.

    The arguments have spey's names. Give either `covariance_matrix` or `absolute_uncertainties`.

    Args:
        signal_yields: The signal in each bin at mu = 1.
        background_yields: The expected background in each bin.
        data: The observed counts.
        covariance_matrix: The covariance of the background, square or as one triangle.
        absolute_uncertainties: The standard deviation of the background in each bin.
        correlation_matrix: The correlations of `absolute_uncertainties`. Without this matrix, the
            bins are independent.
        third_moment: The third central moments. pyhf cannot use them: they are left out, with a
            warning that gives their size.
        strict: Refuse third moments, and a matrix that rounding has given negative eigenvalues.

    Returns:
        A workspace whose parameter of interest is `mu`.

    Raises:
        InputError: The sizes differ, or the matrix is further from positive definite than
            rounding explains.

    Warns:
        PclimitsWarning: For what was mended or left out. Results repeat it.

    Examples:
        >>> import pclimits
        >>> covariance = [[144, 13], [13, 256]]
        >>> workspace = pclimits.from_covariance([12, 15], [50, 48], [36, 33], covariance)
        >>> workspace.model().config.par_order
        ['theta_1', 'theta_2', 'mu']
    """
    from pclimits._input.catalogue.workspace import adopt
    from pclimits._input.convert import check_conversion
    from pclimits._input.digests import digest
    from pclimits._input.formats.simplified.reader import convert_arguments
    from pclimits._input.sources import jsonfile
    from pclimits._origin import Origin

    name = "from_covariance"
    given = {
        "signal_yields": signal_yields,
        "background_yields": background_yields,
        "data": data,
        "covariance_matrix": covariance_matrix,
        "absolute_uncertainties": absolute_uncertainties,
        "correlation_matrix": correlation_matrix,
        "third_moment": third_moment,
    }
    plain = jsonfile.parse(jsonfile.serialise(given, name), name)
    conversion = convert_arguments(plain, name, strict=strict)
    check_conversion(conversion, name)
    for notice in conversion.notices:
        warnings.warn(str(notice), PclimitsWarning, stacklevel=2)
    spec = conversion.workspace
    return adopt(spec, Origin(digest(spec), measurement="simplified", notices=conversion.notices))
