"""Properties of the bounds, on populations that Hypothesis draws. The draws are seeded."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from worlds import as_frame, assert_encloses

from skcausalbounds import ProxyBoundEstimator

DELTA = 1e-4
pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")


def weights(shape, least=0):
    """Small whole numbers, so that zeros and ties are common."""
    return arrays(int, shape, elements=st.integers(least, 6), fill=st.nothing())


@st.composite
def populations(draw):
    """A table (s, x, y, w), bounds that hold its cells' own P(W | U), and its true effect."""
    s, x, y, w, u = (draw(st.integers(low, high)) for low, high in [(1, 2), (2, 3), *[(2, 3)] * 3])
    mass = draw(weights((s, x, u))) + np.eye(u)[draw(st.integers(0, u - 1))]
    response = draw(weights((s, x, u, y))) + np.eye(y)[draw(st.integers(0, y - 1))]
    matrix = draw(weights((s, x, y, u, w))) + draw(st.integers(1, 60)) * np.eye(w)[np.arange(u) % w]
    response, matrix = (part / part.sum(-1, keepdims=True) for part in (response, matrix))
    table = np.einsum("sxu,sxuy,sxyuw->sxyw", mass / mass.sum(), response, matrix)
    means = np.einsum("su,sxuy,y->x", mass.sum(1) / mass.sum(), response, np.arange(y))
    return table, (matrix.min((0, 1, 2)).T, matrix.max((0, 1, 2)).T), means[-1] - means[0]


def fit(frame, bounds, **options):
    options = {"count": "n", "covariates": "S", "on_incompatible": "raise"} | options
    return ProxyBoundEstimator(*bounds, DELTA, **options).fit(frame).ace_interval_


@given(populations())
def test_the_truth_lies_inside_the_bounds(population):
    table, bounds, truth = population
    assert_encloses(fit(as_frame(table, "SXYW"), bounds), [truth])


@given(populations(), st.floats(0, 0.5), st.floats(0, 0.5))
def test_wider_inputs_never_narrow_the_bounds(population, down, up):
    table, (lower, upper), _ = population
    frame, wider = as_frame(table, "SXYW"), (np.maximum(lower - down, 0), np.minimum(upper + up, 1))
    assert_encloses(fit(frame, wider), fit(frame, (lower, upper)), 2 * DELTA + 1e-7)


@given(populations(), st.data())
def test_relabelling_changes_nothing(population, data):
    table, bounds, _ = population
    frame, (n_proxy, n_classes) = as_frame(table, "SXYW"), bounds[0].shape
    arms, levels = (data.draw(st.permutations("abc"[:n])) for n in (table.shape[1], n_proxy))
    classes = list(data.draw(st.permutations(range(n_classes))))
    renamed = frame.assign(
        S=-frame["S"], X=np.array(arms)[frame["X"]], W=np.array(levels)[frame["W"]]
    )
    labelled = [pd.DataFrame(bound[:, classes], list(levels)).sort_index() for bound in bounds]
    found = fit(renamed, labelled, contrast=(arms[-1], arms[0]))
    assert found == pytest.approx(fit(frame, bounds), abs=2 * DELTA + 1e-7)


@given(populations(), st.data())
def test_reordering_or_splitting_rows_changes_nothing(population, data):
    table, bounds, _ = population
    frame = as_frame(table, "SXYW")
    part = data.draw(weights(len(frame))) / 6
    split = pd.concat([frame.assign(n=frame["n"] * share) for share in (part, 1 - part)])
    shuffled = split.sample(frac=1, random_state=data.draw(st.integers(0, 100)))
    assert fit(shuffled, bounds) == pytest.approx(fit(frame, bounds), abs=2 * DELTA + 1e-7)
