"""Taking the extensions out of a workspace, one kind after another."""

import copy

import numpy as np

from pclimits._extensions.spec import Json, has_extensions
from pclimits._input.common.notes import Notes
from pclimits._input.plain.constraints import replace_constraints
from pclimits._input.plain.draft import PlainDraft
from pclimits._input.plain.formulas import replace_formulas
from pclimits._input.plain.mc_errors import replace_mc_errors
from pclimits._input.plain.shapes import replace_interpolations


def to_plain(workspace: Json, notes: Notes, *, auxiliary: bool = False) -> Json:
    """The nearest plain workspace to a checked one. What differs goes to `notes`, with its size.

    With `auxiliary`, Poisson constraints that samples share become channels, and stay exact.
    """
    if not has_extensions(workspace):
        return workspace
    found = []
    for measurement in workspace["measurements"]:
        draft = PlainDraft(copy.deepcopy({**workspace, "measurements": [measurement]}), notes)
        with np.errstate(all="ignore"):
            replace_formulas(draft)
            replace_constraints(draft, auxiliary=auxiliary)
            replace_interpolations(draft)
            replace_mc_errors(draft)
        found.append(draft.finished())
    alike = [
        other["measurements"][0]
        for other in found
        if all(other[key] == found[0][key] for key in ("channels", "observations"))
    ]
    for measurement in (m for other in found for m in other["measurements"] if m not in alike):
        notes.approximated(
            "In plain JSON some measurements need a workspace of their own, and are left out. "
            "Convert each with --measurement NAME.",
            repr(measurement["name"]),
        )
    return {**found[0], "measurements": alike}
