"""The quick structural check accepts just what pyhf's schema does."""

import contextlib
import copy
import json

import pyhf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input.specs import background, histosys, modifier, normsys, signal, workspace

from pclimits._api.workspaces import load
from pclimits._errors import InputError
from pclimits._input.checks.structure import MODIFIER_TYPES, check_structure

FULL = workspace(
    signal([4.0], modifier("lumi", "lumi"), normsys(), histosys("shape", [5.0], [3.0])),
    background(
        [41.0],
        modifier("free", "shapefactor"),
        modifier("own", "shapesys", [2.0]),
        modifier("mc", "staterror", [1.0]),
    ),
    settings=[
        {"name": "lumi", "auxdata": [1], "sigmas": [0.1], "inits": [1], "bounds": [[0, 2]]},
        {"name": "own", "factors": [400.0], "fixed": False},
    ],
)
KEYS = st.sampled_from(["name", "type", "data", "hi", "lo_data", "fixed", "bounds", "sigmas", "x"])
VALUES = st.recursive(
    st.sampled_from(
        [None, True, 0, -1, 2.5, 10**30, 10**400, 1e-300, "", "1.0.0", *MODIFIER_TYPES]
    ),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=3,
)


def paths(node, path=()):
    children = node if isinstance(node, dict) else range(len(node)) if type(node) is list else ()
    for key in children:
        yield (*path, key)
        yield from paths(node[key], (*path, key))


def mutated(path, action, key, value):
    spec = copy.deepcopy(FULL)
    parent = spec
    for step in path[:-1]:
        parent = parent[step]
    if action == "remove":
        del parent[path[-1]]
    elif action == "replace":
        parent[path[-1]] = value
    elif isinstance(parent, dict):
        parent[key] = value
    else:
        parent.append(value)
    return spec


MUTANTS = st.builds(
    mutated,
    st.sampled_from(list(paths(FULL))),
    st.sampled_from(["remove", "replace", "add"]),
    KEYS,
    VALUES,
)


def assert_agrees_with_pyhf(spec):
    try:
        # With tensors allowed, pyhf also takes true and false for numbers.
        pyhf.schema.validate(spec, "workspace.json", allow_tensors=False)
    except pyhf.exceptions.InvalidSpecification:
        with pytest.raises(InputError):
            check_structure(spec)
    else:
        check_structure(spec)


@settings(max_examples=150)
@given(MUTANTS)
def test_agrees_with_pyhfs_schema(spec):
    assert_agrees_with_pyhf(spec)


@pytest.mark.slow
@pytest.mark.parametrize("value", [None, True, 1, "lumi", "1.0.0", [], [1], [[]], [[1]], {}])
def test_agrees_with_pyhfs_schema_at_every_place(value):
    for path in paths(FULL):
        assert_agrees_with_pyhf(mutated(path, "replace", None, value))
        if value is None:
            assert_agrees_with_pyhf(mutated(path, "remove", None, None))


@settings(max_examples=300)
@given(MUTANTS)
def test_what_loads_builds_and_anything_else_is_an_input_error(spec):
    with contextlib.suppress(InputError):
        loaded = load(spec)
        model = loaded.model()
        assert len(loaded.data(model)) == model.config.nmaindata + model.config.nauxdata


def test_message_names_the_place():
    spec = json.loads(json.dumps(FULL).replace("[5.0]", '["5.0"]'))
    with pytest.raises(InputError, match=r"'tail'.*'signal'.*'shape'.*entry 0.*hi_data.*'5.0'"):
        check_structure(spec)
