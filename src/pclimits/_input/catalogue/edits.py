"""What `ModelOptions` do to a workspace, after its patches and before its contents are checked."""

from collections.abc import Iterable, Mapping

from pclimits._errors import InputError
from pclimits._input.catalogue.dropping import drop_channels
from pclimits._input.catalogue.fixing import Groups, fix_parameters
from pclimits._input.catalogue.own_signal import OwnSignal, add_signal
from pclimits._input.catalogue.symmetrise import symmetrised
from pclimits._input.checks.channels import Parameter
from pclimits._input.checks.places import Spec
from pclimits._options import ModelOptions
from pclimits._support.parts import is_part
from pclimits._support.patterns import spelt
from pclimits._support.suggest import choices_hint


def edit(spec: Spec, options: ModelOptions, own: OwnSignal | None) -> None:
    """Make the edits that come before the checks. `spec` fits the schema, and is changed."""
    measurement = _choose(spec["measurements"], options.measurement)
    spec["measurements"] = [measurement]
    if options.poi is not None:
        measurement["config"]["poi"] = options.poi
    if own is not None:
        add_signal(spec, own)
    if options.drop_channel:
        drop_channels(spec, options.dropped())


def edit_checked(
    spec: Spec, options: ModelOptions, parameters: Mapping[str, Parameter], groups: Groups
) -> None:
    """The edits that need sound contents, and leave them sound."""
    names = (sample["name"] for channel in spec["channels"] for sample in channel["samples"])
    for name in filter(is_part, names):
        if options.clip or (options.symmetrise and "[MC part]" not in name):
            raise InputError(
                f"sample {name!r} is one term of a process in a datacard, and --clip and "
                "--symmetrise would spoil their sum. Give the card itself as the source."
            )
    if options.symmetrise:
        spec["channels"] = [
            {**channel, "samples": [symmetrised(sample) for sample in channel["samples"]]}
            for channel in spec["channels"]
        ]
    if options.fix or options.stat_only:
        fix_parameters(spec, parameters, groups, options.fixed(), stat_only=options.stat_only)


def edits_made(options: ModelOptions) -> tuple[str, ...]:
    """As the command line gives them, for a result's provenance."""
    switches = [name for name in ("symmetrise", "clip", "stat_only") if getattr(options, name)]
    return (
        *spelt("--drop-channel", options.dropped()),
        *(f"--{name.replace('_', '-')}" for name in switches),
        *spelt("--fix", options.fixed()),
    )


def require_poi(poi: str | None, parameters: Mapping[str, Parameter]) -> None:
    if poi is not None and poi not in parameters:
        factors = [name for name, found in parameters.items() if "normfactor" in found.types]
        raise InputError(
            f"there is no parameter {poi!r} to be the parameter of interest. "
            + choices_hint(poi, factors or parameters)
        )


def _choose(measurements: list[Spec], wanted: str | None) -> Spec:
    matching = [m for m in measurements if wanted in (None, m["name"])]
    # Measurements that differ in nothing but their names leave nothing to choose.
    if matching and all(m["config"] == matching[0]["config"] for m in matching):
        return matching[0]
    if len({m["name"] for m in matching}) == 1:
        raise InputError(
            f"several different measurements are named {matching[0]['name']!r}. Rename them."
        )
    raise no_such_measurement(wanted, [m["name"] for m in measurements])


def no_such_measurement(wanted: str | None, names: Iterable[str]) -> InputError:
    fault = "there are several measurements" if wanted is None else f"no measurement is {wanted!r}"
    return InputError(f"{fault}. Choose one with --measurement. {choices_hint(wanted, names)}")
