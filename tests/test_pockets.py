"""Sampling finds a corner that runs short of its own units, however large the fleet around it."""

import numpy as np
import pytest
from helpers import components, misses
from load_pockets import KINDS, pockets

import gridworth
from gridworth.engines.composite import aiming, tilting
from gridworth.engines.composite.variables import Lens
from gridworth.studies._adequacy import Options
from gridworth.studies._period import LoadOptions
from gridworth.studies._prepare import prepare


@pytest.mark.parametrize("kind", KINDS)
def test_the_indices_are_right_and_their_errors_honest(kind):
    found = []
    for seed in (10, 19, 33, 34):
        exact = gridworth.assess(pockets(seed, 0, kind), method="enumerate", precision=1e-3)
        result = gridworth.assess(pockets(seed, 250, kind), precision=0.1, seed=seed, jobs=1)
        assert (result.settings["method"], result.settings["stopped_by"]) == ("sample", "precision")
        tables = (each.system.set_index("index").loc[["eens", "lole"]] for each in (result, exact))
        found += list(misses(*tables, ["value"]))
    assert np.abs(found).max() < 3.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "kind", "crowd", "by"),
    [
        (11, "plain", 250, "birnbaum"),
        (10, "derated", 250, "birnbaum"),
        (10, "derated", 30, "shapley"),
    ],
)
def test_so_are_the_importances(seed, kind, crowd, by):
    exact = components(gridworth.rank(pockets(seed, 0, kind), method="enumerate", by=by))
    sampled = {"method": "sample", "precision": 0.1, "jobs": 1}
    result = gridworth.rank(pockets(seed, crowd, kind), by=by, **sampled)
    found = misses(components(result), exact[exact.criticality > 0.02], [by])
    assert len(found) > 4 and np.abs(found).max() < 3.5


def test_an_aim_at_derated_units_is_hit_often_and_weighted_without_bias():
    case = pockets(34, 20, "derated")
    study = prepare(case, Options("dc", "sample", LoadOptions()))
    question, members = study.estimator.question("eens", {}), np.array([1, 2, 3])
    aim = aiming.Aim(members, np.ones(3), 1.0)
    proposal = aiming.aimed(tilting.ladder(question, 1e-6), question, [aim], 1000, 0.0)
    draw = proposal.draw(np.random.default_rng(0), 100_000)
    is_out = draw.states[:, members] == question.variables.worst[members]
    assert is_out.all(axis=1).mean() > 0.2
    assert np.mean(draw.weight * is_out.all(axis=1)) == pytest.approx(0.01**3, rel=0.05)

    row, (lens,) = np.arange(100_000), map(Lens, question.blends.values())
    without = proposal.weights_without(draw, row, np.full_like(row, 1), lens)
    assert np.mean(without * is_out[:, 1:].all(axis=1)) == pytest.approx(0.01**2, rel=0.05)
