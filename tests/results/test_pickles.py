"""Results that version 0.1.0 pickled, each beside the JSON that it wrote. Never rewrite them."""

import pickle
from pathlib import Path

import pytest

import pclimits

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize("kind", ["limit", "interval", "hypotest", "coverage", "grid"])
def test_a_released_pickle_loads_and_works(kind, tmp_path):
    result = pickle.loads((SAMPLES / f"{kind}-0.1.0.pickle").read_bytes())
    saved = pclimits.read(SAMPLES / f"{kind}-0.1.0.json")
    assert (result.format, result, str(result)) == (f"pclimits.{kind}", saved, str(saved))
    result.save(tmp_path / "again.json")
    assert pclimits.read(tmp_path / "again.json") == saved
