"""RooStats, with RooFit's vectorised backend, offsetting, and Minuit2's quickest strategy."""

import ROOT
import root_model
from common import crossings, serve

TOYS = 2
FREQUENTIST_TOYS = 8  # for each hypothesis


class RooStats:
    def __init__(self, spec, low, high):
        ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.FATAL)
        ROOT.Math.MinimizerOptions.SetDefaultMinimizer("Minuit2")
        ROOT.Math.MinimizerOptions.SetDefaultStrategy(0)
        ROOT.Math.MinimizerOptions.SetDefaultPrintLevel(-1)
        ROOT.RooStats.AsymptoticCalculator.SetPrintLevel(-1)
        ROOT.RooStats.UseNLLOffset(True)
        self.low, self.high = low, high
        self.workspace = root_model.build(spec, max(10, 2 * high))
        self.signal, self.data = self.workspace["ModelConfig"], self.workspace["obsData"]
        self.mu = self.signal.GetParametersOfInterest().first()
        self.pars = self.signal.GetPdf().getParameters(self.data)
        self.start = self.pars.snapshot()
        self.background = self.signal.Clone("background")
        self._set_mu(self.background, 0.0)
        self.nll = None

    def _set_mu(self, hypothesis, mu):
        self.mu.setVal(mu)
        hypothesis.SetSnapshot(ROOT.RooArgSet(self.mu))

    def warm_up(self, job):
        self.pars.assign(self.start)
        if self.nll is None:
            self.nll = self.signal.GetPdf().createNLL(
                self.data, GlobalObservables=self.signal.GetGlobalObservables(), Offset=True
            )
            self.nll.getVal()
            ROOT.RooMinimizer(self.nll).setPrintLevel(-1)  # Python binds these on first use
        if job == "toys":
            self._draw_toys()
        if job == "frequentist":
            self._prepare_frequentist()

    def fit(self):
        self.pars.assign(self.start)
        minimiser = ROOT.RooMinimizer(self.nll)
        minimiser.setPrintLevel(-1)
        minimiser.setStrategy(0)
        minimiser.minimize("Minuit2", "Migrad")

    def _tester(self, data):
        self._set_mu(self.signal, self.high / 2)
        calculator = ROOT.RooStats.AsymptoticCalculator(data, self.background, self.signal)
        calculator.SetOneSided(True)
        calculator.SetQTilde(True)

        def test(mu):
            self._set_mu(self.signal, mu)
            result = calculator.GetHypoTest()
            return result.NullPValue(), result.AlternatePValue()

        return test

    def check(self):
        p_mu, clb = self._tester(self.data)(self.our_limit)
        return p_mu / clb

    def limit(self):
        self.pars.assign(self.start)
        test, expected = (
            self._tester(self.data),
            ROOT.RooStats.AsymptoticCalculator.GetExpectedPValues,
        )

        def cls(mu):
            p_mu, clb = test(mu)
            return [p_mu / clb, *(expected(p_mu, clb, n, True) for n in range(-2, 3))]

        return crossings(cls, self.low, self.high)

    def frequentist(self):
        """The statistics of the FrequentistCalculator's toys, at our limit."""
        result = self._calculator.GetHypoTest()
        both = result.GetNullDistribution(), result.GetAltDistribution()
        return [value for toys in both for value in toys.GetSamplingDistribution()]

    def _prepare_frequentist(self):
        stats, nuisance = ROOT.RooStats, self.signal.GetNuisanceParameters()
        self._set_mu(self.signal, self.our_limit)
        self._statistic = statistic = stats.ProfileLikelihoodTestStat(self.signal.GetPdf())
        statistic.SetOneSided(True)
        statistic.SetStrategy(0)
        statistic.SetReuseNLL(True)
        statistic.SetLOffset(True)
        self._calculator = stats.FrequentistCalculator(self.data, self.background, self.signal)
        sampler = self._calculator.GetTestStatSampler()
        sampler.SetTestStatistic(statistic)
        sampler.SetGenerateBinned(True)
        sampler.SetUseMultiGen(True)
        self.mu.setConstant(True)
        for mu, give in (
            (self.our_limit, self._calculator.SetConditionalMLEsNull),
            (0.0, self._calculator.SetConditionalMLEsAlt),
        ):
            self.mu.setVal(mu)
            ROOT.RooMinimizer(self.nll).minimize("Minuit2", "Migrad")
            give(nuisance.snapshot())
        self.mu.setConstant(False)
        self._calculator.SetToys(FREQUENTIST_TOYS, FREQUENTIST_TOYS)

    def _draw_toys(self):
        pdf, auxiliary = self.signal.GetPdf(), self.signal.GetGlobalObservables()
        self.mu.setVal(0)
        self.mu.setConstant(True)
        ROOT.RooMinimizer(self.nll).minimize("Minuit2", "Migrad")
        self.mu.setConstant(False)
        self.toy_data = []
        for _ in range(TOYS):
            auxiliary.assign(pdf.generateSimGlobal(auxiliary, 1).get(0))
            counts = pdf.generate(self.signal.GetObservables(), AllBinned=True, Extended=True)
            self.toy_data.append((self.pars.snapshot(), counts))

    def toys(self):
        limits = []
        for pars, counts in self.toy_data:
            self.pars.assign(pars)
            test = self._tester(counts)
            limits += crossings(lambda mu, test=test: [test(mu)[0]], self.low / 4, self.high)
        return limits


serve(RooStats)
