"""From one file to a checked conversion, for those who write the workspace and do not load it."""

import pickle
from dataclasses import replace
from pathlib import Path

from pclimits._errors import InputError
from pclimits._extensions.spec import has_extensions
from pclimits._input.catalogue import patches
from pclimits._input.checks.workspace import check_workspace
from pclimits._input.common.notes import Notes
from pclimits._input.formats.conversion import Conversion
from pclimits._input.formats.table import Format, format_of
from pclimits._input.sources import jsonfile
from pclimits._input.sources.documents import Document
from pclimits._input.sources.jsonfile import refuse_failed_download
from pclimits._input.sources.locate import open_source
from pclimits._options import WritingOptions
from pclimits._support.wording import choices_hint

_TAKES = "Give a ROOT file, a datacard, a config, HistFactory XML or uncompressed HS3 JSON."


def recognise(path: Path) -> tuple[Document, Format]:
    """Refuses a file that needs no conversion, or that has no format to convert it."""
    source = open_source(path)
    if not source.is_collection and (source.documents[0].file or not path.is_file()):  # not packed
        document = source.documents[0]
        if entry := format_of(document):
            return document, entry
        if "channels" in document.parts:
            raise InputError(
                f"{path} is already a pyhf workspace. Use it as it is: pclimits limit {path}"
            )
        if document.is_json:
            jsonfile.parse(document.raw, document.name)  # damaged JSON is reported as that
            raise InputError(f"{path}: this JSON is not HS3: it has no distributions. {_TAKES}")
        if not document.raw.strip():
            raise InputError(f"{path}: the file is empty. Save or copy it again.")
        refuse_failed_download(document.opening, str(path))
    raise InputError(f"{path}: the format is not one that can be converted. {_TAKES}")


def check_conversion(conversion: Conversion, name: str) -> None:
    """Check a converted workspace. Of several signals, the first stands for all."""
    spec = conversion.workspace
    if conversion.patchset is not None:
        first = conversion.patchset["patches"][0]["patch"]
        spec = patches.apply(pickle.loads(pickle.dumps(spec)), first, name, name)
    check_workspace(spec, name)


def choose_measurement(
    conversion: Conversion, wanted: str | None, name: str, strict: bool
) -> Conversion:
    notes = Notes(name)
    held = {item["name"]: item for item in conversion.workspace["measurements"]}
    variants = conversion.measurement_variants
    if wanted is None:
        for other in variants:
            if other not in held:
                notes.approximated(
                    f"The workspace holds the measurements that match {next(iter(held))!r}. The "
                    "others need one of their own: convert each with --measurement NAME.",
                    repr(other),
                )
        return replace(conversion, notices=conversion.notices + notes.notices(strict=strict))
    if wanted in variants:
        if isinstance(outcome := variants[wanted], InputError):
            raise outcome
        return outcome
    if wanted not in held:
        raise notes.refusal(
            f"no measurement is named {wanted!r}. {choices_hint(wanted, variants or held)}"
        )
    return replace(conversion, workspace={**conversion.workspace, "measurements": [held[wanted]]})


def for_writing(conversion: Conversion, name: str, how: WritingOptions, strict: bool) -> Conversion:
    """A checked conversion in plain JSON, with a notice of each difference, unless `exact`."""
    if how.exact and how.auxiliary_channels:
        raise InputError("--exact needs no --auxiliary-channels. Leave one of them out.")
    if how.exact or not has_extensions(conversion.workspace):
        return conversion
    from pclimits._input.plain.convert import to_plain  # it needs NumPy

    notes = Notes(name)
    plain = to_plain(conversion.workspace, notes, auxiliary=how.auxiliary_channels)
    check_workspace(plain, name)
    notices = conversion.notices + notes.notices(strict=strict)
    return replace(conversion, workspace=plain, notices=notices)
