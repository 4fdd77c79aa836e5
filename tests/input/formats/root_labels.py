"""Run as a script: has ROOT write histograms whose labels are incomplete, or set out of order."""

import sys

LABELS = {
    "plain": {1: "ee", 2: "mumu", 3: "emu"},
    "set_backwards": {3: "emu", 2: "mumu", 1: "ee"},
    "partial": {1: "ee", 2: "mumu"},
    "swapped": {1: "mumu", 2: "ee"},
}


def main(path):
    import ROOT

    with ROOT.TFile(path, "RECREATE") as file:
        for name, labels in LABELS.items():
            histogram = ROOT.TH1D(name, "", 3, 0, 3)
            for number in (1, 2, 3):
                histogram.SetBinContent(number, number)
            for number, label in labels.items():
                histogram.GetXaxis().SetBinLabel(number, label)
            file.WriteObject(histogram, name)


if __name__ == "__main__":
    main(sys.argv[1])
