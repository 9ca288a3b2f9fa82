"""The ends that assumptions give with no proxy, against latent tables that meet them."""

from dataclasses import replace

import numpy as np
import pytest
from interval_worlds import PLAIN, THREE_LEVELS

from skcausalbounds import OutcomeAssociation
from skcausalbounds._bounds.without_proxy import ends_without_proxy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CHAIN = [OutcomeAssociation(0.5, 2, level=1), OutcomeAssociation(1 / 1.5, 1.5, reference=1)]


def problem_of(world, **options):
    return world.estimator(count="n", **options).fit(world.population())._result.estimate.problem


@pytest.mark.parametrize(
    "options",
    [{}, {"population": "treated"}, {"contrast": {0: 2, 1: -0.5}}, {"event": 0}],
    ids=str,
)
@pytest.mark.parametrize(
    ("world", "assumed"),
    [
        (PLAIN, {"min_mass": 0.05}),
        (PLAIN, {"assumptions": [OutcomeAssociation(0.4, 2.5)]}),
        (THREE_LEVELS, {"assumptions": CHAIN, "min_mass": 0.01}),
    ],
    ids=["a floor", "an association", "a chain and a floor"],
)
def test_they_hold_every_effect_that_the_assumptions_allow(world, assumed, options):
    problem, random = problem_of(world, **assumed, **options), np.random.default_rng(0)
    shape = 300_000, 2, len(world.matrix)
    mass = random.dirichlet(np.full(2 * shape[2], 0.5), shape[0]).reshape(shape)
    risk = random.beta(0.4, 0.4, shape)
    law = np.stack([1 - risk, risk], -1)
    means, allowed = law @ problem.outcome_values, mass.min((1, 2)) >= problem.model.min_mass
    for each in problem.model.restrictions:
        level, reference = means[..., each.level], means[..., each.reference]
        allowed &= ((each.low * reference <= level) & (level <= each.high * reference)).all(1)
    classes = mass[:, problem.population].sum(1)
    effect = np.einsum("su,sxu,x->s", classes, means, problem.contrast) / classes.sum(1)
    counts = np.einsum("sxu,sxuy->sxy", mass, law)[allowed, None, :, :, None]
    lower, upper = ends_without_proxy(counts, problem).T
    assert allowed.sum() > 1000
    assert (lower - 1e-12 <= effect[allowed]).all() and (effect[allowed] <= upper + 1e-12).all()


def test_the_ends_are_manskis_with_a_shorter_range():
    """Half are treated, with a risk of 0.02 against 0.01. A second stratum has only the treated."""
    counts = np.array([[[990, 10], [980, 20]], [[0, 0], [980, 20]]])[:, None, :, :, None] * 1.0
    problem = problem_of(PLAIN, assumptions=[OutcomeAssociation(0.5, 4)])
    down, up = (1 + 1 / 4) / 2, (1 + 4) / 2
    assert ends_without_proxy(counts, problem) == pytest.approx(
        np.array([[0.02 * down - 0.01 * up, 0.02 * up - 0.01 * down], [-0.98, 0.02]])
    )
    floored = replace(problem, model=replace(problem.model, restrictions=[], min_mass=0.1))
    assert ends_without_proxy(counts, floored)[0] == pytest.approx([0.01 - 0.03, 0.06 - 0.005])
    one_sided = problem_of(PLAIN, assumptions=[OutcomeAssociation(1, np.inf)])
    assert ends_without_proxy(counts, one_sided)[0] == pytest.approx([0.01 - 0.505, 0.51 - 0.005])
