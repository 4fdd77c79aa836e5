"""Small input files for the tests of the converters."""

import warnings

import boost_histogram as bh
import numpy as np
import pyhf
import uproot

import pclimits
from pclimits._extensions.spec import has_extensions
from pclimits._input.convert import check_conversion, for_writing, recognise
from pclimits._input.formats.config import reader
from pclimits._options import FormatOptions, WritingOptions

APPROXIMATED = "approximated-on-import"
NOTED = "noted-on-import"


def convert_file(path, *, auxiliary_channels=False, exact=False, **options):
    """As `pclimits convert` does it, but with every measurement kept."""
    document, entry = recognise(path)
    conversion = entry.read(document, FormatOptions(**options))
    check_conversion(conversion, str(path))
    how = WritingOptions(exact=exact, auxiliary_channels=auxiliary_channels)
    return for_writing(conversion, str(path), how, options.get("strict", False))


def convert_config(content, path, *, strict):
    conversion = reader.convert_config(content, path, strict=strict)
    check_conversion(conversion, str(path))
    return conversion


def filled(values, errors=None, edges=None, flow=None):
    """A histogram with Weight storage. Without `errors` they are the roots of the values."""
    values = np.asarray(values, dtype=float)
    edges = edges or [np.arange(size + 1) for size in values.shape]
    histogram = bh.Histogram(*map(bh.axis.Variable, edges), storage=bh.storage.Weight())
    histogram.view().value = values
    histogram.view().variance = abs(values) if errors is None else np.square(errors)
    if flow:
        histogram[bh.underflow], histogram[bh.overflow] = ((count, count) for count in flow)
    return histogram


def write_root(path, histograms):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        for name, content in histograms.items():
            file[name] = filled(content) if isinstance(content, list) else content
    return path


def model_of(conversion):
    if has_extensions(conversion.workspace):
        return pclimits.load(conversion.workspace).model()
    return pyhf.Workspace(conversion.workspace).model()


def expected(model, **values):
    """The yields at the initial values, but for `values`."""
    pars = np.array(model.config.suggested_init())
    for name, value in values.items():
        pars[model.config.par_slice(name)] = value
    return model.expected_actualdata(pars).tolist()


def sample_of(conversion, name, channel=0):
    (sample,) = (
        s for s in conversion.workspace["channels"][channel]["samples"] if s["name"] == name
    )
    return sample


def modifiers_of(conversion, name, channel=0):
    found = sample_of(conversion, name, channel)["modifiers"]
    return {(modifier["type"], modifier["name"]): modifier["data"] for modifier in found}


def messages(conversion, code):
    return " ".join(notice.message for notice in conversion.notices if notice.code == code)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*arguments, **options)


BASE = {
    "data": [110, 12],
    "sig": [10, 5],
    "bkg": filled([100, 10], [2, 2]),
    "other": filled([50, 30], [10, 1]),
    "up": [110, 12],
    "down": [95, 9],
    "rel": [0.1, 0.3],
}
SIGNAL = '<NormFactor Name="mu" Val="1" Low="0" High="10"/>'


def write_xml(
    folder,
    inside="",
    *,
    sample="",
    signal=SIGNAL,
    channel="",
    data='<Data HistoName="data"/>',
    settings="",
    lumi='Lumi="1" LumiRelErr="0.1"',
    poi="mu",
    top="",
    histograms=None,
):
    """Signal [10, 5] and background [100, 10] ± 2, with `inside` in the background's tag."""
    write_root(folder / "h.root", BASE | (histograms or {}))
    (folder / "channel.xml").write_text(
        f"""<!DOCTYPE Channel SYSTEM 'HistFactorySchema.dtd'>
<Channel Name="SR" InputFile="h.root">
  {data}
  <Sample Name="sig" HistoName="sig">{signal}</Sample>
  <Sample Name="bkg" HistoName="bkg" {sample}>{inside}</Sample>
  {channel}
</Channel>
""",
        encoding="utf-8",
    )
    (folder / "top.xml").write_text(
        f"""<!DOCTYPE Combination SYSTEM 'HistFactorySchema.dtd'>
<Combination OutputFilePrefix="out">
  <Input>channel.xml</Input>
  <Measurement Name="m" {lumi}><POI>{poi}</POI>{settings}</Measurement>
  {top}
</Combination>
""",
        encoding="utf-8",
    )
    return folder / "top.xml"


def from_xml(folder, *arguments, strict=False, exact=False, **options):
    return convert_file(write_xml(folder, *arguments, **options), strict=strict, exact=exact)


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


STAT = '<StatError Activate="True"/>'
OVERALL = '<OverallSys Name="n" Low="0.9" High="1.2"/>'
HISTO = '<HistoSys Name="n" HistoNameLow="down" HistoNameHigh="up"/>'
OTHER = '<Sample Name="other" HistoName="other">{}</Sample>'


def stat_config(kind, threshold=0):
    return f'<StatErrorConfig ConstraintType="{kind}" RelErrorThreshold="{threshold}"/>'


def parameter(conversion, name):
    return model_of(conversion).config.param_set(name)


def fixed(names):
    return f'<ParamSetting Const="True">{names}</ParamSetting>'


def term(kind):
    return f'<ConstraintTerm Type="{kind}" RelativeUncertainty="0.3">n</ConstraintTerm>'
