"""The parameters of a model as plain arrays: starts, bounds and constraint terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pclimits._extensions.spec import ARGUMENT, MC_ERROR
from pclimits._likelihood.protocol import Flags, Floats, Indices


@dataclass(frozen=True)
class Parameters:
    """One entry a parameter. `sigma` and `tau` are zero where the constraint is of another kind."""

    names: tuple[str, ...]
    poi: int
    bins: int
    samples: tuple[str, ...]
    bin_channels: tuple[str, ...]
    init: Floats
    lower: Floats
    upper: Floats
    fixed: Flags
    datum: Indices  # where its auxiliary datum stands in the data, or -1
    sigma: Floats  # width of a Gaussian constraint
    tau: Floats  # factor of a Poisson constraint
    interpolated: Flags  # whether it moves between a down and an up variation
    shape_factor: Flags
    argument: Flags  # whether a formula or a morph between anchors follows it
    normalisations: tuple[int, ...]  # the normfactors that float, other than mu
    has_mc_pulls: bool  # which shift a whole bin, so that no sample's own yield is negative

    @property
    def width(self) -> Floats:
        """The size of a large change in each parameter."""
        poisson = 1 / np.sqrt(np.maximum(self.tau, 1.0))
        counts = list(self.normalisations)  # such a factor may be the mean of a count itself
        poisson[counts] *= np.sqrt(np.maximum(self.init[counts], 1.0))
        gaussian = np.where(self.interpolated, np.minimum(self.sigma, 1.0), self.sigma)
        free = np.where(self.init == 0, 1.0, np.abs(self.init))
        return np.where(self.sigma > 0, gaussian, np.where(self.tau > 0, poisson, free))

    @property
    def data_sigma(self) -> Floats:
        """The Gaussian width of each datum, and zero for counts."""
        constrained = self.datum >= 0
        sigma = np.zeros(self.bins + np.count_nonzero(constrained))
        sigma[self.datum[constrained]] = self.sigma[constrained]
        return sigma

    def nominal(self, auxdata: Floats) -> Floats:
        """The background before any fit: systematics at their centres, factors at their starts."""
        pars = self.init.copy()
        centred = (self.datum >= 0) & ~self.fixed
        centred[list(self.normalisations)] = False
        centre = auxdata[self.datum[centred] - self.bins]
        pars[centred] = np.clip(
            centre / np.where(self.tau > 0, self.tau, 1.0)[centred],
            self.lower[centred],
            self.upper[centred],
        )
        pars[self.poi] = 0.0
        return pars

    def saturated(self, data: Floats) -> float:
        """2 NLL of a model that predicts `data` exactly: the zero of the deviance."""
        sigma = self.data_sigma
        counts = data[sigma == 0]
        poisson = special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)
        return float(-2 * poisson.sum() + np.log(2 * np.pi * sigma[sigma > 0] ** 2).sum())


def describe(config: Any, init: Floats, bounds: Floats, fixed: Flags) -> Parameters:
    """Read a pyhf model configuration. What it says of the POI's range is only a hint."""
    datum = np.full(config.npars, -1, dtype=np.intp)
    sigma, tau = np.zeros(config.npars), np.zeros(config.npars)
    position = config.nmaindata
    for name in config.auxdata_order:
        members, where = config.param_set(name), config.par_slice(name)
        datum[where] = range(position, position + members.n_parameters)
        position += members.n_parameters
        if members.pdf_type == "poisson":
            tau[where] = members.factors
        else:
            sigma[where] = members.width()

    interpolated, shape_factor, argument = np.zeros((3, config.npars), dtype=bool)
    for name, kind in config.modifiers:
        if kind in ("histosys", "normsys"):
            interpolated[config.par_slice(name)] = True
        elif kind == "shapefactor":
            shape_factor[config.par_slice(name)] = not config.param_set(name).constrained
        elif kind == ARGUMENT and name in config.par_map:
            argument[config.par_slice(name)] = True

    lower, upper, held = bounds[:, 0].copy(), bounds[:, 1].copy(), fixed.copy()
    poi = config.poi_index
    lower[poi], upper[poi], held[poi] = 0.0, np.inf, False
    held |= lower == upper
    lower[held] = upper[held] = init[held]
    factors = [
        config.par_slice(name).start for name, kind in config.modifiers if kind == "normfactor"
    ]
    return Parameters(
        names=tuple(config.par_names),
        poi=poi,
        bins=config.nmaindata,
        samples=tuple(config.samples),
        bin_channels=tuple(c for c in config.channels for _ in range(config.channel_nbins[c])),
        init=init,
        lower=lower,
        upper=upper,
        fixed=held,
        datum=datum,
        sigma=sigma,
        tau=tau,
        interpolated=interpolated,
        shape_factor=shape_factor,
        argument=argument,
        normalisations=tuple(i for i in factors if i != poi and not held[i] and upper[i] > 0),
        has_mc_pulls=any(kind == MC_ERROR for _, kind in config.modifiers),
    )
