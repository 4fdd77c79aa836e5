"""pyhf's own fits and `hypotest`, for the contenders that are built on them."""

import numpy as np
import pyhf
from common import crossings
from pyhf.optimize.common import shim

TOYS = 2


class Pyhf:
    backend = "numpy"

    def __init__(self, spec, low, high):
        pyhf.set_backend(self.backend)
        workspace = pyhf.Workspace(spec, validate=False)
        self.model = workspace.model(validate=False)
        self.data = workspace.data(self.model)
        self.spec, self.low, self.high = spec, low, high
        self.bounds = self.model.config.suggested_bounds()
        self.bounds[self.model.config.poi_index] = (0, max(10, 2 * high))
        self.toy_data, self.compiled = [], set()

    def warm_up(self, job):
        """Compile, and draw the toys, before the clock starts."""
        if job == "toys":
            truth = pyhf.infer.mle.fixed_poi_fit(0.0, self.data, self.model)
            np.random.seed(1)  # noqa: NPY002 (pyhf draws from the global generator)
            self.toy_data = np.array(self.model.make_pdf(truth).sample((TOYS,))).tolist()
        if job == "gradient":
            self.gradient()
        # JAX compiles once for the free fit, and once for all conditional fits.
        kind = "free" if job in ("fit", "gradient") else "conditional"
        if self.backend == "jax" and job != "new_model" and kind not in self.compiled:
            self.compiled.add(kind)
            self.fit() if kind == "free" else pyhf.infer.mle.fixed_poi_fit(
                0.0, self.data, self.model
            )

    def gradient(self):
        if not hasattr(self, "objective"):
            config = self.model.config
            self.init = np.array(config.suggested_init())
            self.objective = shim(
                pyhf.infer.mle.twice_nll,
                self.data,
                self.model,
                self.init,
                self.bounds,
                do_grad=True,
            )[0]["func"]
        return [float(self.objective(self.init)[0])]

    def fit(self):
        fitted = pyhf.infer.mle.fit(
            self.data, self.model, par_bounds=self.bounds, return_fitted_val=True
        )
        return float(fitted[1])

    def cls(self, mu):
        observed, expected = pyhf.infer.hypotest(
            mu, self.data, self.model, par_bounds=self.bounds, return_expected_set=True
        )
        return [float(observed), *map(float, expected)]

    def check(self):
        return self.cls(self.our_limit)[0]

    def new_model(self):
        """A point of a grid: the model is built and compiled anew, but Python is running."""
        return type(self)(self.spec, self.low, self.high).limit()

    def limit(self):
        return crossings(self.cls, self.low, self.high)

    def toys(self):
        def p_mu(mu, toy):
            _, tails = pyhf.infer.hypotest(
                mu, toy, self.model, par_bounds=self.bounds, return_tail_probs=True
            )
            return [float(tails[0])]

        limits = []
        for toy in self.toy_data:
            try:
                limits += crossings(lambda mu, toy=toy: p_mu(mu, toy), self.low / 4, self.high)
            except pyhf.exceptions.FailedMinimization:
                limits.append(None)  # counted as finished, which can only flatter the peer
        return limits
