"""The contributing page's example: one class is all that an assumption needs."""

import pickle

import pytest
from oracle import exact
from treated_share import TreatedShare
from worlds import assert_sharp, world

import skcausalbounds as sk


@pytest.mark.parametrize("method", ["auto", "box"])
def test_an_assumption_in_one_file_is_sharp_described_and_stored(method):
    truth = world(3, width=0.1)
    mass = truth.joint.sum((0, 2, 3))
    control, treated = mass[:, -1] / mass.sum(1)
    overall = sk.Prevalence(*[mass[:, -1].sum()] * 2)
    # Given the prevalence, the treated arm's share fixes the ratio of the two arms' shares.
    same = [overall, sk.TreatmentAssociation(*[treated / control] * 2)]
    fit = truth.fit(assumptions=[overall, TreatedShare(treated, treated)], method=method)
    fit = pickle.loads(pickle.dumps(fit))
    expected = exact(truth.table, truth.lower, truth.upper, assumptions=same)
    assert_sharp(fit.ace_interval_, expected, fit.delta, 1e-5)
    assert "The share of the treated with true W = 1 is between" in " ".join(
        str(fit.summary()).split()
    )
