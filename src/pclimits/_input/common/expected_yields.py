"""Expected yields in the place of observations."""

from typing import Any

from pclimits._input.checks.workspace import check_workspace


def checked_model(workspace: dict[str, Any], name: str) -> Any:
    from pclimits._extensions.model import build_model

    check_workspace(workspace, name)  # pyhf must not build an unsound or enormous model
    config = workspace["measurements"][0]["config"]
    spec = {"channels": workspace["channels"], "parameters": config["parameters"]}
    return build_model(spec, poi_name=config["poi"])


def fill_with_expected(workspace: dict[str, Any], name: str, *, with_signal: bool) -> None:
    """Overwrite the observations with the yields at the initial values."""
    import pyhf

    model = checked_model(workspace, name)
    start = model.config.suggested_init()
    if not with_signal:
        start[model.config.poi_index] = 0.0
    expected = pyhf.tensorlib.tolist(model.expected_actualdata(start))
    for observation in workspace["observations"]:
        observation["data"] = expected[model.config.channel_slices[observation["name"]]]
