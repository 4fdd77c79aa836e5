"""Run as `python root_models.py FOLDER`: build models with ROOT itself, and record its answers.

Each model gets a folder with the XML from PrintXML, the HS3 export, the RooWorkspace, and
reference.json: yields and NLL at random parameter values, the ranges, and the CLs limits.
"""

import json
import os
import sys
from array import array
from pathlib import Path

import numpy as np
import ROOT
from scipy.optimize import brentq

HF = ROOT.RooStats.HistFactory
GAUSS, POISSON = HF.Constraint.Gaussian, HF.Constraint.Poisson
FILE = "inputs.root"


class Builder:
    def __init__(self, seed, lumi=1.0, lumi_error=0.04):
        self.random = np.random.default_rng(seed)
        self.file = ROOT.TFile(FILE, "RECREATE")
        self.edges = {}
        self.count = 0
        self.measurement = HF.Measurement("m", "m")
        self.measurement.SetOutputFilePrefix("out")
        self.measurement.SetPOI("mu")
        self.measurement.SetLumi(lumi)
        self.measurement.SetLumiRelErr(lumi_error)
        self.lumi = lumi

    def histogram(self, values, errors=None):
        self.count += 1
        name = f"h{self.count}"
        axes = [item for edges in self.axes for item in (len(edges) - 1, array("d", edges))]
        if all(np.ptp(np.diff(edges)) == 0 for edges in self.axes):
            axes = [item for edges in self.axes for item in (len(edges) - 1, edges[0], edges[-1])]
        histogram = getattr(ROOT, f"TH{len(self.axes)}D")(name, name, *axes)
        for flat, index in enumerate(np.ndindex(self.shape)):
            cell = histogram.GetBin(*(i + 1 for i in index))
            histogram.SetBinContent(cell, values[flat])
            if errors is not None:
                histogram.SetBinError(cell, errors[flat])
        self.file.WriteObject(histogram, name)
        return name

    def uniform(self, low, high):
        return self.random.uniform(low, high, int(np.prod(self.shape)))

    def start(self, name, axes, constraint=GAUSS, threshold=0.0):
        self.axes = self.edges[name] = axes
        self.shape = tuple(len(edges) - 1 for edges in axes)
        self.channel = HF.Channel(name)
        self.channel.SetStatErrorConfig(threshold, constraint)
        self.samples, self.total = [], 0

    def sample(self, name, values=None, stat=None, shapes=(), overall=()):
        values = self.uniform(30, 90) if values is None else np.asarray(values, dtype=float)
        errors = values * (self.uniform(0.02, 0.25) if stat is True else stat or 0)
        sample = HF.Sample(name, self.histogram(values, errors), FILE)
        if stat:
            sample.ActivateStatError()
        for label in shapes:
            low, high = (
                self.histogram(values * self.uniform(*span)) for span in [(0.9, 1), (1, 1.15)]
            )
            sample.AddHistoSys(label, low, FILE, "", high, FILE, "")
        for label in overall:
            sample.AddOverallSys(
                label, *np.round(self.random.uniform([0.8, 1.02], [0.98, 1.25]), 3)
            )
        self.samples.append(sample)
        self.total = self.total + values * (name != "signal")
        return sample

    def signal(self, factors=("mu",), **options):
        sample = self.sample("signal", self.uniform(2, 25), **options)
        for name in factors:
            sample.AddNormFactor(name, 1, 0, 20)
        return sample

    def finish(self):
        self.channel.SetData(self.histogram(self.random.poisson(self.total * self.lumi)), FILE)
        for sample in self.samples:
            self.channel.AddSample(sample)
        self.measurement.AddChannel(self.channel)


def gaussian_stat():
    b = Builder(1, lumi=2.5)
    for name, edges in (("SR", [0, 1, 2, 3, 4]), ("CR", [0, 10, 50, 200])):
        b.start(name, [edges], GAUSS, threshold=0.09)
        if name == "SR":
            b.signal(shapes=["jes"], overall=["theory"])
        b.sample("top", stat=True, shapes=["jes"], overall=["jes"]).AddNormFactor("k", 1, 0, 5)
        b.sample("w", stat=True, shapes=["pdf"], overall=["xsec", "held"])
        b.finish()
    b.measurement.AddConstantParam("alpha_held")
    return b


def poisson_stat_on_one_sample():
    b = Builder(2, lumi_error=0.0)
    b.start("SR", [[0, 1, 2, 3]], POISSON, threshold=0.05)
    b.signal()
    b.sample("top", [12, 6, 3], stat=0.4, overall=["xsec"])
    b.sample("w", [5, 4, 1])
    b.finish()
    return b


def poisson_stat_shared():
    b = Builder(3)
    b.start("SR", [[0, 1, 2, 3]], POISSON, threshold=0.05)
    b.signal()
    b.sample("top", [12, 6, 30], stat=0.4, shapes=["jes"])
    b.sample("w", [5, 4, 900], stat=0.03)
    b.finish()
    return b


def shape_modifiers():
    b = Builder(4)
    shared_errors = None
    for name in ("SR", "CR"):
        b.start(name, [[0, 1, 2, 3]])
        if name == "SR":
            b.signal()
            b.sample("top").AddShapeSys("gauss", GAUSS, b.histogram([0.1, 0, 0.2]), FILE)
            b.sample("w", shapes=["jes"]).AddShapeSys(
                "pois", POISSON, b.histogram([0.3, 0.1, 0]), FILE
            )
            shared_errors = b.histogram([0.1, 0.15, 0.05])
        b.sample("z").AddShapeSys("both", GAUSS, shared_errors, FILE)
        b.sample("fakes").AddShapeFactor("free")
        b.finish()
    b.measurement.AddConstantParam("gamma_gauss_bin_2")
    b.measurement.AddConstantParam("gamma_free_bin_1")
    return b


def several_axes(axes, seed):
    b = Builder(seed)
    b.start("SR", axes, GAUSS, threshold=0.08)
    b.signal()
    top = b.sample("top", stat=True, shapes=["jes"])
    top.AddShapeSys("shape", POISSON, b.histogram(b.uniform(0.05, 0.2)), FILE)
    b.sample("w", stat=True)
    b.finish()
    return b


def empty_bin_in_two_axes():
    b = Builder(7)
    b.start("SR", [[0, 1, 2], [0, 1, 2, 3]])
    b.signal()
    b.sample("top", [40, 0, 50, 60, 70, 80], stat=True)
    b.sample("w")
    b.finish()
    return b


def functions():
    b = Builder(8)
    b.measurement.AddPreprocessFunction("root_a", "sqrt(mu)", "mu[1,0,20]")
    b.measurement.AddPreprocessFunction("root_b", "sqrt(mu)", "mu[1,0,20]")
    b.measurement.AddPreprocessFunction("rest", "2-f", "f[1,0,2]")
    b.start("SR", [[0, 1, 2, 3, 4]])
    b.signal(factors=("root_a", "root_b"))
    b.sample("top", [90, 60, 30, 10], stat=True).AddNormFactor("f", 1, 0, 2)
    b.sample("w", [10, 30, 60, 90], stat=True).AddNormFactor("rest", 1, 0, 2)
    b.finish()
    return b


def constraint_term(add):
    b = Builder(9)
    b.start("SR", [[0, 1, 2, 3]])
    b.signal()
    b.sample("top", overall=["term"])
    b.sample("w", overall=["other"])
    b.finish()
    add(b.measurement)
    return b


MODELS = {
    "gaussian_stat": gaussian_stat,
    "poisson_stat_on_one_sample": poisson_stat_on_one_sample,
    "poisson_stat_shared": poisson_stat_shared,
    "shape_modifiers": shape_modifiers,
    "two_axes": lambda: several_axes([[0, 1, 5], [0, 1, 2, 3]], 5),
    "three_axes": lambda: several_axes([[0, 1, 2], [0, 1, 2, 3], [0, 2, 4]], 6),
    "empty_bin_in_two_axes": empty_bin_in_two_axes,
    "functions": functions,
    "no_constraint": lambda: constraint_term(lambda m: m.AddNoSyst("term")),
    "uniform": lambda: constraint_term(lambda m: m.AddUniformSyst("term")),
    "gamma": lambda: constraint_term(lambda m: m.AddGammaSyst("term", 0.35)),
    "lognormal": lambda: constraint_term(lambda m: m.AddLogNormSyst("term", 0.3)),
}


def yields(workspace, name, axes):
    row = []
    for index in np.ndindex(tuple(len(edges) - 1 for edges in axes)):
        volume = 1.0
        for letter, edges, i in zip("xyz", axes, index, strict=False):
            workspace.var(f"obs_{letter}_{name}").setVal((edges[i] + edges[i + 1]) / 2)
            volume *= edges[i + 1] - edges[i]
        row.append(workspace.function(f"{name}_model").getVal() * volume)
    return row


def random_points(workspace, builder):
    config = workspace["ModelConfig"]
    pdf, data = config.GetPdf(), workspace["obsData"]
    free = [v for v in pdf.getParameters(data) if not v.isConstant()]
    start = {v.GetName(): v.getVal() for v in free}
    # RooFit normalises a Gaussian over the range of its centre, which shows at pulls of 5 or more.
    for centre in config.GetGlobalObservables():
        if centre.getMax() < 1e20:
            centre.setRange(0 if "beta" in centre.GetName() else -1e4, 1e4)
    nll = pdf.createNLL(data, GlobalObservables=config.GetGlobalObservables())
    points = []
    for _ in range(6):
        for variable in free:
            centre = start[variable.GetName()]
            spread = 1.8 if centre == 0 else min(0.3 * centre, variable.getMax() - centre)
            variable.setVal(centre + spread * builder.random.uniform(-1, 1))
        points.append(
            {
                "values": {v.GetName(): v.getVal() for v in free},
                "nll": nll.getVal(),
                "yields": {n: yields(workspace, n, axes) for n, axes in builder.edges.items()},
            }
        )
    for variable in free:
        variable.setVal(start[variable.GetName()])
    return {"points": points, "ranges": {v.GetName(): [v.getMin(), v.getMax()] for v in free}}


def cls_limits(workspace):
    signal = workspace["ModelConfig"]
    mu = workspace.var("mu")
    background = signal.Clone("background")
    mu.setVal(0)
    background.SetSnapshot(ROOT.RooArgSet(mu))
    mu.setVal(1)
    signal.SetSnapshot(ROOT.RooArgSet(mu))
    calculator = ROOT.RooStats.AsymptoticCalculator(workspace["obsData"], background, signal)
    calculator.SetOneSided(True)
    calculator.SetQTilde(True)

    def excess(value, expected):
        mu.setVal(value)
        signal.SetSnapshot(ROOT.RooArgSet(mu))
        result = calculator.GetHypoTest()
        null, other = result.NullPValue(), result.AlternatePValue()
        if expected:
            return calculator.GetExpectedPValues(null, other, 0, True) - 0.05
        return null / other - 0.05

    limits = {}
    for key, expected in (("observed", False), ("expected", True)):
        high = 0.2
        while excess(high, expected) > 0:
            high *= 1.5
        limits[key] = brentq(excess, high / 1.5, high, args=(expected,), rtol=1e-5)
    return limits


def write_edited(workspace):
    """After a fit, with one centre moved in the model and one in the dataset."""
    data = workspace["obsData"]
    workspace.var("nom_gamma_stat_SR_bin_0").setVal(9)
    workspace["ModelConfig"].GetPdf().fitTo(data, PrintLevel=-1)
    centre = workspace.var("nom_alpha_xsec")
    centre.setVal(0.7)
    data.setGlobalObservables(workspace["ModelConfig"].GetGlobalObservables())
    centre.setVal(0)
    workspace.writeToFile("edited.root")


def write_external(folder):
    folder.mkdir()
    os.chdir(folder)
    b = Builder(10, lumi_error=0.0)
    b.start("SR", [[0, 1, 2]])
    b.signal()
    b.sample("top").AddNormFactor("k", 1, 0, 5)
    b.finish()
    b.file.Close()
    b.measurement.CollectHistograms()
    workspace = HF.HistoToWorkspaceFactoryFast.MakeCombinedModel(b.measurement)
    workspace.factory("Gaussian::measured(k, 1.1, 0.2)")
    workspace["ModelConfig"].SetExternalConstraints("measured")
    workspace.writeToFile("workspace.root")


def main(folder):
    ROOT.gROOT.SetBatch(True)
    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.FATAL)
    ROOT.Math.MinimizerOptions.SetDefaultTolerance(0.01)
    write_external(folder / "external")
    for name, make in MODELS.items():
        (folder / name).mkdir()
        os.chdir(folder / name)
        builder = make()
        builder.file.Close()
        builder.measurement.CollectHistograms()
        builder.measurement.PrintXML("config")
        workspace = HF.HistoToWorkspaceFactoryFast.MakeCombinedModel(builder.measurement)
        ROOT.RooStats.AsymptoticCalculator.SetPrintLevel(-1)
        workspace.writeToFile("workspace.root")
        if name not in ("gamma", "lognormal"):  # ROOT cannot export these
            ROOT.RooJSONFactoryWSTool(workspace).exportJSON("hs3.json")
        reference = random_points(workspace, builder) | cls_limits(workspace)
        Path("reference.json").write_text(json.dumps(reference))
        if name == "poisson_stat_on_one_sample":
            write_edited(workspace)
        if name == "gaussian_stat":
            workspace.function("w_SR_epsilon").setGlobalBoundary(3)
            workspace.writeToFile("boundary.root")
            workspace.function("w_SR_epsilon").setGlobalBoundary(1)
            workspace.function("top_SR_Hist_alpha").setAllInterpCodes(0)
            workspace.writeToFile("linear.root")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
