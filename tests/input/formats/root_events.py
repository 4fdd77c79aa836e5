"""Run as `python root_events.py FOLDER CASES`: ROOT writes events, and fills with TTree::Draw."""

import json
import os
import sys
from pathlib import Path

import ROOT


def main(cases):
    frame = (
        ROOT.RDataFrame(3000)
        .Define("n", "int(gRandom->Poisson(2))")
        .Define("met", "float(gRandom->Exp(40))")
        .Define("w", "gRandom->Gaus(1, 0.7)")
        .Define("tight", "gRandom->Rndm() < 0.6")
        .Define("pt", "std::vector<float> v(n); for (auto &x : v) x = gRandom->Exp(40); return v;")
        .Define("eta", "ROOT::RVecD v(n); for (auto &x : v) x = gRandom->Gaus(0, 2); return v;")
    )
    frame.Snapshot("events", "tree.root")
    options = ROOT.RDF.RSnapshotOptions()
    options.fOutputFormat = ROOT.RDF.ESnapshotOutputFormat.kRNTuple
    ROOT.RDataFrame("events", "tree.root").Snapshot("events", "ntuple.root", "", options)
    file = ROOT.TFile("tree.root")
    tree = file.Get("events")
    with ROOT.TFile("unusual.root", "RECREATE") as unusual:
        weighted = tree.CloneTree()
        weighted.SetWeight(0.25)
        weighted.Write()
        buffered = ROOT.TH1D("buffered", "", 10, 0, 100)
        buffered.SetBuffer(100)
        buffered.Fill(5)
        unusual.WriteObject(buffered, "buffered")
    results = []
    for index, (variable, cut, weight) in enumerate(cases):
        histogram = ROOT.TH1D(f"h{index}", "", 10, 0, 100)
        histogram.Sumw2()
        tree.Draw(f"{variable}>>h{index}", f"({cut})*({weight})", "goff")
        cells = range(1, 11)
        results.append(
            [[histogram.GetBinContent(i) for i in cells], [histogram.GetBinError(i) for i in cells]]
        )
    Path("drawn.json").write_text(json.dumps(results))


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    main(json.loads(sys.argv[2]))
