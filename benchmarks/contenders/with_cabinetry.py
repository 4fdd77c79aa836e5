"""cabinetry on JAX, with Minuit's quickest strategy and no error matrix beyond its own."""

import cabinetry
import pyhf
from common import serve
from pyhf_peer import Pyhf


class Cabinetry(Pyhf):
    backend = "jax"

    def fit(self):
        fitted = cabinetry.fit.fit(self.model, self.data, par_bounds=self.bounds, strategy=0)
        return float(fitted.best_twice_nll)

    def warm_up(self, job):
        pyhf.set_backend("jax", pyhf.optimize.minuit_optimizer(strategy=0))
        super().warm_up(job)

    def limit(self):
        found = cabinetry.fit.limit(
            self.model,
            self.data,
            bracket=(self.low, self.high),
            poi_tolerance=4e-3 * self.low,
            par_bounds=self.bounds,
            strategy=0,
        )
        return [float(found.observed_limit), *map(float, found.expected_limit)]


serve(Cabinetry)
