"""A pyhf workspace as a RooWorkspace, through HistFactory's Measurement API."""

import ROOT


def _histogram(values):
    histogram = ROOT.TH1D(f"h{len(_KEPT)}", "", len(values), 0, len(values))
    histogram.SetDirectory(ROOT.nullptr)
    for index, value in enumerate(values):
        histogram.SetBinContent(index + 1, value)
        histogram.SetBinError(index + 1, 0)
    _KEPT.append(histogram)
    ROOT.SetOwnership(histogram, False)
    return histogram


_KEPT = []


def _sample(spec, settings, poi, mu_max):
    factory = ROOT.RooStats.HistFactory
    sample, nominal = factory.Sample(spec["name"]), _histogram(spec["data"])
    sample.SetNormalizeByTheory(False)
    for modifier in spec["modifiers"]:
        name, kind, data = modifier["name"], modifier["type"], modifier["data"]
        if kind == "normfactor":
            low, high = (
                (0, mu_max) if name == poi else settings.get(name, {}).get("bounds", [[0, 10]])[0]
            )
            sample.AddNormFactor(name, 1, low, high)
        elif kind == "normsys":
            sample.AddOverallSys(name, data["lo"], data["hi"])
        elif kind == "lumi" and not settings["lumi"].get("fixed"):
            # ROOT applies its own Lumi to every sample, and these models apply it to some.
            error = settings["lumi"]["sigmas"][0]
            sample.AddOverallSys("lumi", 1 - error, 1 + error)
        elif kind == "histosys":
            shape = factory.HistoSys()
            shape.SetName(name)
            shape.SetHistoLow(_histogram(data["lo_data"]))
            shape.SetHistoHigh(_histogram(data["hi_data"]))
            sample.AddHistoSys(shape)
        elif kind == "staterror":
            for index, error in enumerate(data):
                nominal.SetBinError(index + 1, error)
            sample.ActivateStatError()
        elif kind == "shapesys":
            shape = factory.ShapeSys()
            shape.SetName(name)
            shape.SetConstraintType(factory.Constraint.Poisson)
            relative = [e / n if n > 0 else 0 for e, n in zip(data, spec["data"], strict=True)]
            shape.SetErrorHist(_histogram(relative))
            sample.AddShapeSys(shape)
    sample.SetHisto(nominal)
    return sample


def build(spec, mu_max):
    factory = ROOT.RooStats.HistFactory
    config = spec["measurements"][0]["config"]
    settings = {parameter["name"]: parameter for parameter in config["parameters"]}
    observed = {entry["name"]: entry["data"] for entry in spec["observations"]}
    measurement = factory.Measurement("benchmark", "")
    measurement.SetPOI(config["poi"])
    measurement.SetLumi(1.0)
    measurement.SetLumiRelErr(0.01)
    measurement.AddConstantParam("Lumi")
    for entry in spec["channels"]:
        channel = factory.Channel(entry["name"])
        channel.SetData(_histogram(observed[entry["name"]]))
        channel.SetStatErrorConfig(0.0, "Gaussian")
        for sample in entry["samples"]:
            channel.AddSample(_sample(sample, settings, config["poi"], mu_max))
        measurement.AddChannel(channel)
    workspace = factory.HistoToWorkspaceFactoryFast.MakeCombinedModel(measurement)
    # pyhf's bounds and its freedom for a sample to go negative, so that the likelihood is the same.
    for variable in workspace.allVars():
        if variable.GetName().startswith("gamma_") and not variable.isConstant():
            variable.setRange(1e-10, 10)
    for function in workspace.allFunctions():
        if function.InheritsFrom("PiecewiseInterpolation"):
            function.setPositiveDefinite(False)
    return workspace
