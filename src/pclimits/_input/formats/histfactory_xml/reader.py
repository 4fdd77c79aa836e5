"""Reading HistFactory XML from its top-level file, with one model for each <Measurement>."""

from pathlib import Path

from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.model import Model
from pclimits._input.common.roofit.translate import translate
from pclimits._input.common.root_files import RootFiles
from pclimits._input.formats.conversion import Conversion, merge_measurements
from pclimits._input.formats.histfactory_xml import measurement as settings
from pclimits._input.formats.histfactory_xml.channel import ChannelReader, Context
from pclimits._input.formats.histfactory_xml.elements import Element, read_xml
from pclimits._input.formats.histfactory_xml.paths import Paths
from pclimits._input.size_limits import MEASUREMENTS
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions


def read(document: Document, options: FormatOptions) -> Conversion:

    assert document.file
    return convert_xml(document.file, options)


def convert_xml(path: Path, options: FormatOptions) -> Conversion:
    top = read_xml(path, "Combination")
    measurements = _measurements(top)
    paths = Paths(path)
    parsed: dict[Path, Element] = {}

    def convert(name: str) -> Conversion:
        notes = Notes(str(path))
        channels: dict[Path, Element] = {}
        for element in top.all("Input"):
            if not element.text:
                raise element.refusal("it names no file. Give the path of a channel's XML.")
            file = paths.find(element.text, element, notes)
            if file in channels:
                raise element.refusal(f"{element.text} is listed twice. Remove one.")
            if file not in parsed:
                parsed[file] = read_xml(file, "Channel")
            channels[file] = parsed[file]
        elements = list(channels.values())
        hidden = options.blinding().hidden([element.required("Name") for element in elements])
        model = _model(top, measurements[name], elements, files, paths, notes, hidden)
        workspace, _ = translate(model, notes)
        files.note_cycles(notes)
        return Conversion(workspace, notices=notes.notices(strict=options.strict))

    with RootFiles() as files:
        return merge_measurements(list(measurements), convert)


def _measurements(top: Element) -> dict[str, Element]:
    for tag in ("Input", "Measurement"):
        if not top.all(tag):
            raise top.refusal(f"there is no <{tag}>. Add one.")
    measurements: dict[str, Element] = {}
    for element in top.all("Measurement"):
        if measurements.setdefault(element.required("Name"), element) is not element:
            raise element.refusal("another measurement has this name. Rename one.")
    MEASUREMENTS.check(len(measurements), str(top.path))
    return measurements


def _model(
    top: Element,
    measurement: Element,
    channels: list[Element],
    files: RootFiles,
    paths: Paths,
    notes: Notes,
    hidden: set[str],
) -> Model:
    pois = [name for element in measurement.all("POI") for name in element.text.split()]
    model = Model(measurement.required("Name"), list(dict.fromkeys(pois)))
    lumi = model.variables["Lumi"] = settings.read_lumi(measurement)
    settings.read_functions(top, model)
    responses = settings.read_responses(measurement, notes)
    context = Context(model, lumi.value, responses, files, paths, notes, [], {}, hidden)
    model.channels = [ChannelReader(element, context).read() for element in channels]
    settings.apply_settings(measurement, model, notes)
    settings.note_responses(responses, model, notes)
    if not lumi.constant or lumi.value != context.lumi:
        for place in context.without_lumi:
            notes.noted(
                'Samples with NormalizeByTheory="False" are scaled by the nominal Lumi and carry '
                "no luminosity uncertainty, as HistFactory defines it. ROOT 6.40 ignores the flag; "
                'set it to "True" to get that model.',
                place,
            )
    return model
