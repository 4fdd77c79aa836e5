import warnings

import numpy as np
import pyhf
from common import serve

import pclimits
from pclimits._likelihood.choice import choose_engine
from pclimits._likelihood.protocol import Search
from pclimits._run.inputs import Arguments, prepare
from pclimits._settings import Settings


class Pclimits:
    def __init__(self, spec, low, high):
        warnings.simplefilter("ignore", pclimits.PclimitsWarning)
        workspace = pclimits.load(spec)
        self.model = workspace.model()
        self.data = workspace.data(self.model)
        inputs = prepare(Arguments(self.data, self.model), Settings())
        self.engine, _ = choose_engine(self.model, inputs.parameters, "compiled")
        self.row, self.init = inputs.data[None], inputs.parameters.init[None]
        self.saturated = inputs.parameters.saturated(inputs.data)
        self.count = 2000 if self.model.config.npars < 100 else 300

    def warm_up(self, job):
        self.limit()

    def gradient(self):
        """Many in a call, as in a fit, so that Python's overhead does not count."""
        pars = np.repeat(self.init, 100, axis=0)
        return self.engine.deviance_and_gradient(self.row[0], pars)[0].tolist()

    def fit(self):
        return self.engine.fit(self.row, self.init, Search.LOCAL).deviance[0] + self.saturated

    def limit(self):
        cls = pclimits.upper_limit(self.data, self.model).cls
        return [cls.limit, *cls.expected]

    def first_limit(self):
        """With the checks, the flattening and the comparison with pyhf that a new model gets."""
        twin = pyhf.Model.__new__(pyhf.Model)
        vars(twin).update(vars(self.model))
        cls = pclimits.upper_limit(self.data, twin).cls
        return [cls.limit, *cls.expected]

    def toys(self):
        result = pclimits.upper_limit(self.data, self.model, power="toys", toys=self.count, jobs=1)
        return np.round(result.toys.limits, 3).tolist()


serve(Pclimits)
