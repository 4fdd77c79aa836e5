"""Expected yields in the place of observations."""

from typing import Any


def fill_with_expected(workspace: dict[str, Any], *, with_signal: bool) -> None:
    """Overwrite the observations of a checked workspace with its yields at the initial values."""
    import pyhf

    model = pyhf.Workspace(workspace, validate=False).model(validate=False)
    start = model.config.suggested_init()
    if not with_signal:
        start[model.config.poi_index] = 0.0
    expected = pyhf.tensorlib.tolist(model.expected_actualdata(start))
    for observation in workspace["observations"]:
        observation["data"] = expected[model.config.channel_slices[observation["name"]]]
