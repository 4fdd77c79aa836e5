"""The conventions of dark-matter searches: nominal toys, and a threshold for a lower edge."""

import numpy as np
import pytest
from models import MU, counting, modifier, one_channel, sample
from scipy import stats

import pclimits


@pytest.mark.parametrize("options", [{"toys": 4000}, {"precision": 0.03}])
def test_nominal_toys_do_not_depend_on_the_data(options):
    """A second bin measures the background's factor, which is 1 nominally."""
    samples = sample("s", [10, 0], MU), sample("b", [100, 1e4], modifier("k", "normfactor"))

    def mu_min(factor, ensemble):
        data, model = one_channel([100 * factor, 1e4 * factor], *samples)
        found = pclimits.upper_limit(data, model, calculator="toys", ensemble=ensemble, **options)
        return found.pcl.expected_unconstrained[2]

    # The median limit lies 1.645 standard deviations above the background.
    assert mu_min(4, "nominal") == pytest.approx(mu_min(1, "nominal"), rel=0.08)
    assert mu_min(4, "fitted") == pytest.approx(stats.norm.isf(0.05) * np.sqrt(400) / 10, rel=0.1)


def test_a_lower_edge_needs_the_discovery_threshold():
    plain = pclimits.interval(*counting(125, 100.0), cl=0.9)
    assert 2 < plain.significance < 3
    assert plain.pcl.lower > 0
    below, above = (
        pclimits.interval(*counting(125, 100.0), cl=0.9, discovery_threshold=z) for z in (3, 2)
    )
    assert (below.pcl.lower, below.pcl.limit) == (0, plain.pcl.limit)
    assert above.pcl == plain.pcl
    with pytest.raises(pclimits.InputError, match="lower edge of an interval"):
        pclimits.upper_limit(*counting(125, 100.0), discovery_threshold=3)
