"""`pclimits.combine`."""

import inspect
from typing import TYPE_CHECKING, Any

from pclimits._api.calling import announce
from pclimits._input.combine.join import join
from pclimits._options import CombineOptions

if TYPE_CHECKING:
    import pyhf


def combine(*sources: Any, **options: Any) -> "pyhf.Workspace":
    """Join workspaces or datacards into one workspace. Parameters of one name become one.

    `yields`, `fix`, `stat_only`, `drop_channel`, `symmetrise`, `mass` and `strict` are as for
    `load`, and act on the joined model. `region`, `signal`, `measurement`, `poi` and `patch`
    choose within the sources: give one value for all, or a list with one for each.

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
