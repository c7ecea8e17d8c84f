"""One rank against several."""

import json
from functools import cache

import numpy as np
import pytest

from problems import fingerprints, on_ranks, public_meshes
from support import PUBLIC_MESHES


@cache
def serial():
    return on_ranks(1, fingerprints)


@pytest.mark.parametrize("ranks", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_the_same_solution_and_bound_also_when_a_rank_owns_no_cell(ranks):
    for name, numbers in on_ranks(ranks, fingerprints).items():
        tolerance = 1e-7 if name in ("iterative", "adaptive", "periodic") else 1e-11
        assert numbers[:2] == pytest.approx(serial()[name][:2], rel=tolerance), name
        assert numbers[2] == pytest.approx(serial()[name][2], rel=1e-5 if name == "iterative" else 1e-9), name


@pytest.mark.skipif(not PUBLIC_MESHES.is_dir(), reason="the public meshes are absent")
@pytest.mark.slow
def test_every_public_mesh_runs_on_two_ranks():
    expected = json.loads((PUBLIC_MESHES / "expected.json").read_text())
    found = on_ranks(2, public_meshes, [str(PUBLIC_MESHES / name) for name in expected])
    for (name, facts), outcome in zip(expected.items(), found.values(), strict=True):
        if isinstance(outcome, str):
            assert facts["may_refuse"], outcome
        else:
            assert outcome == pytest.approx(np.exp(-0.5), rel=1e-6), name
