"""A second opinion on limits, which shares no code with pclimits.

It has its own dense HistFactory likelihood, and finds minima by brute force: Levenberg-Marquardt
steps from many random starts.
"""

import math

import numba
import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

compiled = numba.njit(cache=True, error_model="numpy")
SHAPE, NORM, FACTOR = range(3)


@compiled
def term_at(kind, c, a):
    """One modifier's value and slope. `c` is up, down, and a normsys' six coefficients."""
    if kind == FACTOR:
        return a, 1.0
    if kind == SHAPE:
        if abs(a) > 1:
            slope = c[0] if a > 0 else -c[1]
            return a * slope, slope
        odd, even = (c[0] - c[1]) / 2, (c[0] + c[1]) / 16
        value = a * odd + even * (3 * a**6 - 10 * a**4 + 15 * a**2)
        return value, odd + even * (18 * a**5 - 40 * a**3 + 30 * a)
    if abs(a) >= 1:
        growth = c[0] if a > 0 else -c[1]
        return math.exp(a * growth), growth * math.exp(a * growth)
    value = slope = 0.0
    for k in range(6, 0, -1):
        value, slope = a * value + c[k + 1], a * slope + k * c[k + 1]
    return 1 + a * value, slope


@compiled
def predict(model, x, bins):
    """The rates and their Jacobian."""
    nominal, cell_bin, first_term, kind, par, constants, floor = model
    rates, jacobian = np.zeros(bins), np.zeros((bins, x.size))
    values, slopes = np.empty(kind.size), np.empty(kind.size)
    for cell in range(nominal.size):
        base, factor, terms = nominal[cell], 1.0, range(first_term[cell], first_term[cell + 1])
        for t in terms:
            values[t], slopes[t] = term_at(kind[t], constants[t], x[par[t]])
            if kind[t] == SHAPE:
                base += values[t]
            else:
                factor *= values[t]
        if base * factor < floor:
            continue
        rates[cell_bin[cell]] += base * factor
        for t in terms:
            rest = factor
            if kind[t] != SHAPE:
                rest = base
                for u in terms:
                    if u != t and kind[u] != SHAPE:
                        rest *= values[u]
            jacobian[cell_bin[cell], par[t]] += rest * slopes[t]
    return rates, jacobian


@compiled
def deviance(rates, x, counts, centre, precision, tau):
    total = 0.0
    for b in range(rates.size):
        if not rates[b] > 0:
            return np.inf
        total += 2 * (rates[b] - counts[b] + counts[b] * math.log(counts[b] / rates[b]))
    for p in range(x.size):
        total += precision[p] * (x[p] - centre[p]) ** 2
        if tau[p] > 0:
            total += 2 * tau[p] * (x[p] - centre[p] + centre[p] * math.log(centre[p] / x[p]))
    return total


@compiled
def solved(matrix, vector):
    """By Cholesky; NaN if the matrix is not positive."""
    size = vector.size
    for j in range(size):
        for i in range(j, size):
            for k in range(j):
                matrix[i, j] -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(matrix[j, j]) if i == j else matrix[i, j] / matrix[j, j]
    for i in range(size):
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= matrix[k, i] * vector[k]
        vector[i] /= matrix[i, i]
    return vector


@compiled
def descend(model, x, counts, centre, precision, tau, lower, upper, exact):
    """`exact` adds the rates' second derivatives, by differences, and runs to convergence."""
    bins, size, damping = counts.size, x.size, 1.0
    rates, jacobian = predict(model, x, bins)
    value = deviance(rates, x, counts, centre, precision, tau)
    for _ in range((1500 if exact else 60) if value < np.inf else 0):
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        for p in range(size):
            gradient[p], hessian[p, p] = precision[p] * (x[p] - centre[p]), precision[p]
            if tau[p] > 0:
                gradient[p] += tau[p] * (1 - centre[p] / x[p])
                hessian[p, p] += tau[p] * centre[p] / x[p] ** 2
            for b in range(bins):
                gradient[p] += (1 - counts[b] / rates[b]) * jacobian[b, p]
                weight = counts[b] / rates[b] ** 2 * jacobian[b, p]
                for q in range(p + 1 if weight else 0):
                    hessian[p, q] += weight * jacobian[b, q]
            if exact:
                moved = x.copy()
                moved[p] += 1e-7
                other = predict(model, moved, bins)[1]
                for b in range(bins):
                    for q in range(p + 1):
                        change = (other[b, q] - jacobian[b, q]) / 1e-7
                        hessian[p, q] += (1 - counts[b] / rates[b]) * change
        for p in range(size):
            if (x[p] <= lower[p] and gradient[p] >= 0) or (x[p] >= upper[p] and gradient[p] <= 0):
                gradient[p], hessian[p, p] = 0.0, 1e200
        gain = 0.0
        while damping < 1e12 and not gain > 0:
            matrix = hessian.copy()
            for p in range(size):
                matrix[p, p] += damping * (precision[p] + tau[p] + 1 / (1 + x[p] ** 2))
            trial = solved(matrix, gradient.copy())
            for p in range(size):
                trial[p] = min(max(x[p] - trial[p], lower[p]), upper[p])
            new_rates, new_jacobian = predict(model, trial, bins)
            reached = deviance(new_rates, trial, counts, centre, precision, tau)
            gain = value - reached
            if gain > 0:
                x, rates, jacobian, value = trial, new_rates, new_jacobian, reached
            damping = max(0.3 * damping, 1e-30) if gain > 0 else 5 * damping
        if not gain > (1e-11 if exact else 1e-4):
            break
    return value, x


@compiled
def descend_from_each(model, starts, counts, centre, precision, tau, lower, upper):
    values = np.empty(len(starts))
    for i in range(len(starts)):
        values[i], end = descend(
            model, starts[i].copy(), counts, centre, precision, tau, lower, upper, False
        )
        for p in range(end.size):
            starts[i, p] = end[p]
    return values


def _normsys_constants(high, low):
    up, down = math.log(high), math.log(low)
    powers = [np.polynomial.Polynomial.basis(k) for k in range(1, 7)]
    matrix = [[p.deriv(order)(side) for p in powers] for side in (1, -1) for order in range(3)]
    wanted = [high - 1, up * high, up**2 * high, low - 1, -down * low, down**2 * low]
    return [up, down, *np.linalg.solve(matrix, wanted)]


class PlainSearch:
    """Takes the order, bounds and constraints of the parameters from pyhf's configuration."""

    def __init__(self, model, starts=40):
        config = model.config
        self.starts, self.random = starts, np.random.default_rng(starts)
        self.bins, self.poi = config.nmaindata, config.poi_index
        self.init = np.array(config.suggested_init(), float)
        self.lower, self.upper = np.array(config.suggested_bounds(), float).T.copy()
        self.precision, self.tau, self.centre = np.zeros((3, config.npars))
        for name in config.auxdata_order:
            members, where = config.param_set(name), config.par_slice(name)
            self.centre[where] = members.auxdata
            if members.pdf_type == "poisson":
                self.tau[where] = members.factors
                self.centre[where] /= members.factors
            else:
                self.precision[where] = np.array(members.width()) ** -2.0
        self.constrained = self.precision + self.tau > 0

        nominal, cell_bin, first_term, terms = [], [], [0], []
        for channel in model.spec["channels"]:
            for sample in channel["samples"]:
                norms = {
                    m["name"]: _normsys_constants(m["data"]["hi"], m["data"]["lo"])
                    for m in sample["modifiers"]
                    if m["type"] == "normsys"
                }
                for i, rate in enumerate(sample["data"]):
                    for m in sample["modifiers"]:
                        par, constants = config.par_slice(m["name"]).start, [0.0] * 8
                        if m["type"] == "histosys":
                            constants[:2] = (m["data"][s][i] - rate for s in ("hi_data", "lo_data"))
                            terms.append([SHAPE, par, *constants])
                        elif m["type"] == "normsys":
                            terms.append([NORM, par, *norms[m["name"]]])
                        else:
                            terms.append(
                                [FACTOR, par + i * (m["type"] != "normfactor"), *constants]
                            )
                    nominal.append(rate)
                    cell_bin.append(config.channel_slices[channel["name"]].start + i)
                    first_term.append(len(terms))
        table = np.array(terms)
        floor = -np.inf if model.main_model.clip_sample_data is None else 0.0
        indices = (np.array(a, int) for a in (cell_bin, first_term, table[:, 0], table[:, 1]))
        self.model = (np.array(nominal, float), *indices, table[:, 2:].copy(), floor)

    def rates(self, x):
        return predict(self.model, x, self.bins)[0]

    def _random_starts(self, around):
        """Half are fresh, and half change a few of the parameters of points already known."""
        random, shape = self.random, (self.starts, self.init.size)
        reach = random.choice([0.3, 0.7, 1.2, 2.0], (self.starts, 1))
        width = np.where(self.constrained, self.precision + self.tau, 1) ** -0.5
        noise = reach * random.normal(size=shape)
        fresh = np.where(self.constrained, self.centre + width * noise, np.exp(noise))
        fresh[:, self.poi] *= np.max(around[:, self.poi]) or 1.0
        changed = random.random(shape) < random.choice([1, 2, 4], (self.starts, 1)) / shape[1]
        changed[::2] = True
        return np.where(changed, fresh, around[random.integers(len(around), size=self.starts)])

    def minimum(self, data, mu, known, *, explore=True):
        """The least deviance at `mu` (free if None), and where. It joins the list `known`."""
        counts, centre = data
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.poi], upper[self.poi] = (0.0, np.inf) if mu is None else (mu, mu)
        fixed = (centre, self.precision, self.tau, lower, upper)
        starts = np.array(known)
        for _ in range(2 if explore else 1):
            if explore:
                starts = np.vstack([starts, self._random_starts(starts)])
            starts = np.clip(starts, lower, upper)
            # A small count in each empty bin keeps its rate positive; it is then taken to zero.
            values = descend_from_each(self.model, starts, np.maximum(counts, 0.01), *fixed)
            distinct = np.unique(values.round(2), return_index=True)[1]
            starts = starts[distinct[:4]]
        nearest = min(known, key=lambda x: abs(x[self.poi] - (mu or 0.0)))
        found = []
        for x in [*starts, np.clip(nearest, lower, upper)]:
            for least in (1e-2, 1e-3, 1e-4, 1e-6, 1e-8) if counts.min() < 0.01 else (0.0,):
                value, x = descend(self.model, x, np.maximum(counts, least), *fixed, True)
            found.append((value, x))
        value, x = min(found, key=lambda pair: pair[0])
        if explore and value < np.inf:
            known.append(x)
        return value, x


class Opinion:
    """The asymptotic tests at 95% CL on one data set. Each is positive where it rejects mu."""

    def __init__(self, counts, model, scale, starts, hints=()):
        self.search = search = PlainSearch(model, starts)
        self.data, self.known = (np.array(counts, float), search.centre), [search.init]
        self.known += hints
        for mu in scale * np.array([0.0, 0.3, 1.0, 2.0]):
            search.minimum(self.data, mu, self.known)
        self.best, best = search.minimum(self.data, None, self.known)
        self.mu_hat = best[search.poi]
        null = search.minimum(self.data, 0.0, self.known)[1]
        self.asimov, self.asimov_known = (search.rates(null), null), [search.init, null, *hints]

    def explore(self, mu, *, observed):
        self.search.minimum(self.asimov, mu, self.asimov_known)
        if observed:
            self.search.minimum(self.data, mu, self.known)

    def root_asimov(self, mu):
        return math.sqrt(
            max(self.search.minimum(self.asimov, mu, self.asimov_known, explore=False)[0], 0)
        )

    def observed(self, mu, cls):
        q = self.search.minimum(self.data, mu, self.known, explore=False)[0] - self.best
        q, a = (max(q, 0.0) if mu > self.mu_hat else 0.0), self.root_asimov(mu)
        if q == np.inf:
            return np.inf
        t = math.sqrt(q) if q <= a * a else (q + a * a) / (2 * max(a, 1e-9))
        return math.log(0.05) - log_ndtr(-t) + (log_ndtr(a - t) if cls else 0.0)


def disagreements(result, counts, model, starts=40, hints=(), within=0.005):
    """The limits and band edges of `result` that have no crossing `within` their value.

    `hints` are more points to start from. They can only help this search to find lower minima.
    """
    scale = result.pcl.mu_min
    opinion, z = Opinion(counts, model, scale, starts, hints), ndtri(0.95)
    tests = {
        "unconstrained": (result.pcl.unconstrained, lambda mu: opinion.observed(mu, False)),
        "cls": (result.cls.limit, lambda mu: opinion.observed(mu, True)),
    }
    targets = {"mu_min": (scale, z - 1)}
    for n, plain, cls in zip(
        range(-2, 3), result.pcl.expected_unconstrained, result.cls.expected, strict=True
    ):
        targets[f"cls {n:+}"] = cls, n - ndtri(0.05 * ndtr(n))
        if n >= 0:
            targets[f"unconstrained {n:+}"] = plain, z + n
    for name, (value, target) in targets.items():
        tests[name] = value, lambda mu, target=target: opinion.root_asimov(mu) - target

    probes = {}  # the mu that each test must accept, and those that it must reject
    for name, (value, _) in tests.items():
        if value == np.inf:
            probes[name] = [1e3 * scale], []
        elif value == 0:
            probes[name] = [], [0.03 * scale, 0.5 * scale]
        else:
            further = [] if name in targets else [1.5 * value]
            # Far out, the valleys are too narrow for this search to follow, even from a hint.
            below = [(1 - within) * value] if value < 1e3 * scale else []
            probes[name] = below, [(1 + within) * value, *further]
        for mu in probes[name][1] or probes[name][0]:
            opinion.explore(mu, observed=name not in targets)
    return [
        f"{name} = {value:.5g}: {test(mu):+.2g} at {mu:.5g}"
        for name, (value, test) in tests.items()
        for sign, points in zip((-1, 1), probes[name], strict=True)
        for mu in points
        if not sign * test(mu) > 0
    ]
