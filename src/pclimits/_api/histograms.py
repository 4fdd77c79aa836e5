"""The public function that builds a workspace from histograms in memory."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pclimits._errors import InputError, PclimitsWarning

if TYPE_CHECKING:
    import pyhf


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
    from pclimits._input.formats.config.build import build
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
