"""Whether a systematic is interpolated as pyhf does it."""

import numpy as np

from pclimits._input.toolkit.binned import Floats
from pclimits._input.toolkit.notes import Notes
from pclimits._input.toolkit.roofit.model import Overall, Shape

# RooFit's code, HS3 0.2's name, or HS3 0.3's "type/in/out".
Interpolation = int | str
# Those that equal pyhf's code4 and code4p. ROOT has renumbered the first from 4 to 5.
_OF_NORMSYS = (4, 5, "poly6", "mult/poly6/exp")
_OF_HISTOSYS = (4, "poly6", "add/poly6/poly1")
# These are all the same straight line if the variations mirror each other.
_ADDITIVE = (0, 2, "lin", "parabolic", "add/poly1/poly1", "add/poly2/poly1")


def note_interpolation(
    term: Overall | Shape, used: Interpolation, nominal: Floats, notes: Notes
) -> None:
    if isinstance(term, Overall):
        kind, exact = "normsys", used in _OF_NORMSYS
    else:
        kind = "histosys"
        exact = used in _OF_HISTOSYS or (
            used in _ADDITIVE and np.allclose(term.low + term.high, 2 * nominal, 1e-9, 0)
        )
    if not exact:
        notes.approximated(
            f"The {kind} interpolation {'code ' * isinstance(used, int)}{used} became the default "
            "one. The yields agree at pulls of 0 and ±1, and differ elsewhere.",
            repr(term.name),
        )
