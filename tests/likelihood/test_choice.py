import importlib.util
import subprocess
import sys

import numpy as np
import pyhf
import pytest
from models import MU, codes, counting, modifier, numbers, one_channel, ordinary, sample
from pyhf.modifiers import histfactory_set
from pyhf.modifiers.normfactor import normfactor_builder, normfactor_combined

import pclimits


class Squared(normfactor_combined):
    name = "squared"

    def apply(self, pars):
        factors = super().apply(pars)
        return None if factors is None else factors**2


def test_custom_modifier_falls_back_and_says_so():
    data, model = one_channel(
        [30],
        sample("s", [5], modifier("mu", "squared")),
        sample("b", [28]),
        modifier_set={**histfactory_set, "squared": (normfactor_builder, Squared)},
        validate=False,
    )
    result = pclimits.upper_limit(data, model)
    linear = pclimits.upper_limit(*counting(30, 28, signal=5))

    assert result.provenance.engine == "pyhf"
    assert (
        "custom type 'squared'" in result.warnings[codes(result).index("engine-fallback")].message
    )
    assert numbers(result) ** 2 == pytest.approx(numbers(linear), rel=1e-3)
    with pytest.raises(pclimits.InputError, match="cannot reproduce"):
        pclimits.upper_limit(data, model, engine="compiled")


def test_other_interpolations_give_pyhfs_numbers():
    settings = {"normsys": {"interpcode": "code1"}, "histosys": {"interpcode": "code0"}}
    data, model = ordinary(modifier_settings=settings)
    result = pclimits.hypotest(1.5, data, model)
    assert codes(result) == []
    assert result.cls == pytest.approx(float(pyhf.infer.hypotest(1.5, data, model)), rel=5e-3)


def test_a_builtin_type_with_other_code_is_noticed():
    class Impostor(Squared):
        name = "normfactor"

    data, model = one_channel(
        [30],
        sample("s", [5], MU),
        sample("b", [28]),
        modifier_set={**histfactory_set, "normfactor": (normfactor_builder, Impostor)},
    )
    assert pclimits.hypotest(2.0, data, model).provenance.engine == "pyhf"


def test_a_likelihood_that_differs_only_at_the_fits_is_noticed():
    class Dented(pyhf.Model):
        def logpdf(self, pars, data):
            return super().logpdf(pars, data) - 0.01 * (pars[self.config.poi_index] == 0)

    data, model = counting(30, 28)
    assert (
        pclimits.hypotest(9.0, data, Dented(model.spec, poi_name="mu")).provenance.engine == "pyhf"
    )


def test_backend_and_random_state_are_left_alone():
    backend, state = pyhf.get_backend(), np.random.get_state()[1].copy()  # noqa: NPY002
    pclimits.upper_limit(*counting(30, 28), power="toys", toys=20, engine="pyhf", jobs=1)
    assert pyhf.get_backend() == backend
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "optimizer"), [("jax", "scipy"), ("jax", "minuit"), ("numpy", "minuit")]
)
def test_callers_backend_and_optimiser(backend, optimizer, repository):
    program = f"""
import pyhf, pclimits, models, numpy
pyhf.set_backend({backend!r}, {optimizer!r})
data, model = models.ordinary()
data = pyhf.tensorlib.astensor(data)
ours, theirs = (
    pclimits.hypotest(1.5, data, model, engine=engine, power="toys", toys=2, jobs=2)
    for engine in ("compiled", "pyhf")
)
numpy.testing.assert_allclose([theirs.cls, theirs.p_mu], [ours.cls, ours.p_mu], rtol=1e-3)
numpy.testing.assert_allclose(theirs.toys.limits, ours.toys.limits, rtol=3e-3)
print(theirs.provenance.versions["backend"], theirs.provenance.versions["optimizer"])
"""
    if not all(map(importlib.util.find_spec, ("jax", "iminuit"))):
        pytest.skip("needs JAX and iminuit: install the peers extra")
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=repository / "tests", capture_output=True, text=True
    )
    assert run.stdout.split() == [backend, optimizer], run.stderr
