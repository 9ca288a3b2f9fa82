"""Options in combination: each set gives valid bounds around a known truth, or the table's refusal.

A feature joins these tests by being declared in `Feature`, which then demands its example here.
"""

import random
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from worlds import as_frame, assert_encloses, world

import skcausalbounds as sk
from skcausalbounds._model.assumption import Assumption
from skcausalbounds._options.refusals import IN_OPTIONS, IN_SAMPLE, REFUSALS
from skcausalbounds._options.refusals import Feature as F

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODELS = {F.DIFFERENTIAL, F.NONDIFFERENTIAL, F.RELAXED}
ASKED = [feature for feature in F if feature not in IN_OPTIONS and feature not in IN_SAMPLE]
#: What each feature's example has besides.
IMPLIED = {
    F.ON_ERROR_RATES: {F.ASSUMPTIONS},
    F.BOUNDS_BY_OUTCOME: {F.BOUNDS_BY_CELL},
    F.KNOTS: {F.CONTINUOUS, F.NO_EVENT},
    F.CONTINUOUS: {F.KNOTS, F.NO_EVENT},
    F.NO_EVENT: {F.MANY_OUTCOMES},
    F.MANY_OUTCOMES: {F.NO_EVENT},
    F.STATUS: {F.CENSORED},
    F.NEGATIVE: {F.MANY_OUTCOMES, F.NO_EVENT},
    F.SEVERAL_TREATED: {F.NO_PAIR, F.TREATED},
    F.PROBABILITIES: {F.FRACTIONS},
    F.ON_ARM_SIZES: {F.ASSUMPTIONS},
    F.MISCLASSIFIED_TREATMENT: {F.MEASUREMENTS},
    F.MISCLASSIFIED_OUTCOME: {F.MEASUREMENTS},
    F.FURTHER_CONFOUNDER: {F.MEASUREMENTS},
    F.VALIDATED_MEASUREMENT: {F.MEASUREMENTS, F.MISCLASSIFIED_TREATMENT},
    F.BOUNDS_BY_MISCLASSIFIED: {F.MEASUREMENTS, F.MISCLASSIFIED_TREATMENT, F.BOUNDS_BY_CELL},
}
PARAMETERS = {
    F.LEARNER: {"learner": "auto", "covariates": "C", "cv": 2},
    F.BOOTSTRAP: {"n_bootstrap": 2},
    **{model: {"model": model.name.lower()} for model in MODELS},
    F.SIMPLICIAL: {"method": "simplicial"},
    F.EXPOSURE_PROXY: {"exposure_proxy": "Z"},
    F.DIRECT_EFFECT: {"proxy_affects_outcome": True},
    F.MIN_MASS: {"min_mass": 0.01},
    F.TREATED: {"population": "treated"},
    F.VALIDATED: {"confounder": "U"},
    F.CENSORED: {"follow_up": "T", "horizon": 3},
    F.SUBGROUPS: {"subgroups": "C"},
    F.NO_PROXY: {"proxy": None},
    F.IMPUTED: {"imputation": "M"},
    F.NO_PAIR: {"contrast": {0: -1, 1: 0.5, 2: 0.5}},
}
EXTRAS = {F.WEIGHTS: "sample_weight", F.GROUPS: "groups", F.SURVEY: "survey_strata"}
#: These shape the frame or the bounds, in `Case`.
BUILT = {F.ASSUMPTIONS, F.ON_ERROR_RATES, F.CASE_CONTROL, F.EVENT, F.NOT_BINARY, F.BOUNDS_BY_CELL}
BUILT |= {F.FRACTIONS, F.MEASUREMENTS, *IMPLIED}


def with_copies(frame, name, values, shares):
    copies = (
        frame.assign(**{name: v, "n": frame["n"] * s}) for v, s in zip(values, shares, strict=True)
    )
    return pd.concat(copies, ignore_index=True)


def misrecorded(frame, name, source, levels):
    """One row in 25 shows the level after its true one."""
    wrong = frame[source].map(dict(zip(levels, np.roll(levels, -1), strict=True)))
    return with_copies(frame, name, [frame[source], wrong], [0.96, 0.04])


@dataclass
class Case:
    """A population that meets every assumption, as a vast sample with some features."""

    has: set
    parameters: dict = field(default_factory=dict)

    def __post_init__(self):
        has = self.has = self.has.union(*(IMPLIED.get(feature, ()) for feature in self.has))
        has |= set() if has & MODELS else {F.DIFFERENTIAL}
        has |= {F.EVENT} if F.STATUS in has else set()
        if F.EVENT in has and F.KNOTS not in has:
            has -= {F.NO_EVENT, F.NEGATIVE}
        has -= {F.BOOTSTRAP} if F.LEARNER in has else set()  # which ignores it
        has |= {F.SEVERAL_TREATED} if {F.NO_PAIR, F.TREATED} <= has else set()
        if F.NO_PROXY in has:
            has -= {F.BOUNDS_BY_CELL, F.BOUNDS_BY_OUTCOME}
            has |= {F.FURTHER_CONFOUNDER} if F.MEASUREMENTS in has else set()
        by = F.MISCLASSIFIED_OUTCOME if F.BOUNDS_BY_OUTCOME in has else F.MISCLASSIFIED_TREATMENT
        has -= {F.BOUNDS_BY_MISCLASSIFIED}
        has |= {F.BOUNDS_BY_MISCLASSIFIED} if {by, F.BOUNDS_BY_CELL} <= has else set()
        x, y, w = (2 + (each in has) for each in (F.NO_PAIR, F.MANY_OUTCOMES, F.NOT_BINARY))
        self.world = world(5, x=x, y=y, w=w, z=1 + (F.EXPOSURE_PROXY in has))
        self.levels = np.arange(y) - (F.NEGATIVE in has)
        self.values = np.eye(y)[-1] if F.EVENT in has else self.levels
        self.contrast = np.array([-1, 0.5, 0.5] if x == 3 else [-1, 1])
        # A level that is neither the event nor censored competes, which leaves two.
        has -= {F.MANY_OUTCOMES} if F.STATUS in has else set()
        self.parameters |= {"censored": self.levels[0]} if F.STATUS in has else {}
        for feature in has:
            self.parameters |= PARAMETERS.get(feature, {})
        if F.NO_PROXY in has:
            self.parameters["covariates"] = "V"

    def measurements(self):
        """Each one's column, that column's source, its levels, and its keywords."""
        has, found = self.has, []
        if F.MISCLASSIFIED_TREATMENT in has:
            more = {"validated": "X0"} if F.VALIDATED_MEASUREMENT in has else {}
            found.append(("X", "X", range(len(self.contrast)), more))
        found += [("Y", "Y", self.levels, {})] * (F.MISCLASSIFIED_OUTCOME in has)
        found += [("W2", "C", [0, 1], {"of": "another"})] * (F.FURTHER_CONFOUNDER in has)
        return found or [("W2", "U", [0, 1], {})] * (F.MEASUREMENTS in has)

    @property
    def means(self):
        treated = self.contrast > 0 if F.TREATED in self.has else slice(None)
        return self.world.law(treated) @ self.values

    def frame(self):
        has, frame = self.has, as_frame(1e8 * self.world.joint, "ZXYWU")
        frame = with_copies(frame.assign(Y=self.levels[frame["Y"]]), "C", [0, 1], [0.4, 0.6])
        frame = frame.assign(X0=frame["X"], V=frame["U"])
        for name, source, levels, _ in self.measurements():
            frame = misrecorded(frame, name, source, levels)
        is_event = frame["Y"] == self.levels[-1]
        if F.CASE_CONTROL in has:
            frame["n"] *= np.where(is_event, 1, 0.3)
        if F.CENSORED in has:
            lost = frame.assign(T=1, Y=self.levels[0], n=0.3 * frame["n"])
            frame = pd.concat([frame.assign(T=np.where(is_event, 2, 4)), lost], ignore_index=True)
        if has & {F.VALIDATED, F.VALIDATED_MEASUREMENT}:
            frame = pd.concat([frame, frame.assign(U=np.nan, X0=np.nan)], ignore_index=True)
        if F.GROUPS in has:
            frame = with_copies(frame, "groups", range(6), [1 / 6] * 6)
        if F.WEIGHTS in has:
            frame = frame.assign(sample_weight=1 + frame["W"], n=frame["n"] / (1 + frame["W"]))
        frame["n"] = frame["n"] if F.FRACTIONS in has else frame["n"].round()
        frame["n"] /= frame["n"].sum() if F.PROBABILITIES in has else 1
        frame = with_copies(frame, "M", [1, 2], [1, 1]) if F.IMPUTED in has else frame
        return frame.assign(survey_strata=frame["C"])

    def estimator(self):
        has, truth, more = self.has, self.world, {"assumptions": []}
        bounds = truth.lower, truth.upper
        if F.BOUNDS_BY_CELL in has:
            by, levels = (
                ("Y", self.levels)
                if F.BOUNDS_BY_OUTCOME in has
                else ("X", range(len(self.contrast)))
            )
            bounds = [
                pd.concat(dict.fromkeys(levels, pd.DataFrame(b)), names=[by, "W"]) for b in bounds
            ]
        if F.ASSUMPTIONS in has:
            share = truth.joint[..., 1].sum()
            more["assumptions"] = [sk.Prevalence(share - 0.02, share + 0.02)]
        more["assumptions"] += [sk.MaxDifferential(0.02)] * (F.ON_ERROR_RATES in has)
        more["assumptions"] += [sk.TreatmentAssociation(0.01, 100)] * (F.ON_ARM_SIZES in has)
        more["measurements"] = [
            (sk.Proxy if name == "W2" else sk.Misclassified)(
                name, *sk.leakage_bounds(0.05, len(levels)), **keywords
            )
            for name, _, levels, keywords in self.measurements()
        ]
        bounds = () if F.NO_PROXY in has else bounds
        if F.CASE_CONTROL in has:
            more["outcome_prevalence"] = truth.joint[:, :, -1].sum()
        more |= {"event": self.levels[-1]} if F.EVENT in has else {}
        more |= {"outcome_knots": self.levels} if F.KNOTS in has else {}
        quick = {"delta": 0.02, "max_iter": 10, "random_state": 0, "count": "n"}
        return sk.ProxyBoundEstimator(*bounds, **quick, **self.parameters, **more)

    def check(self, fit, asked):
        means, ace = self.means, self.means @ self.contrast
        odds = means / np.maximum(1 - means, 1e-9)
        if asked is F.WITNESS:
            assert fit.witness("lower").sum() == pytest.approx(1)
        elif asked is F.TIGHTNESS:  # one matrix serves every cell, but need not attain an end
            assert set(fit.tightness()) <= {"yes", "no", "undecided"}
        elif asked is F.E_VALUE:  # the truth is no nearer to 1 than the bounds are
            ratio = max(means[-1] / means[0], means[0] / means[-1]) * 1.01
            assert 1 <= fit.e_value().bounds <= ratio + np.sqrt(ratio * (ratio - 1))
        elif asked is F.CONTINUOUS_CONFOUNDER_BOUNDS:
            assert_encloses(sk.continuous_confounder_bounds(fit, 1, 1, 0.1), fit.bounds_)
        else:
            truth = {F.RISK_RATIO: means[-1] / means[0], F.ODDS_RATIO: odds[-1] / odds[0]}
            expected = truth.get(asked, ace)
            assert_encloses(getattr(fit, asked.value)(), [expected], 0.01 * abs(expected) + 1e-3)

    def check_bias_analysis(self, fit, frame, extras):
        """With every accuracy at its true value, the draws must give the true effect."""
        matrix = self.world.matrix
        priors = [sk.Prior(name, 0.96, 0.96) for name, *_ in self.measurements()]
        if F.NO_PROXY not in self.has:
            priors = [
                each for each in priors if each.column != "W2" or F.FURTHER_CONFOUNDER in self.has
            ]
            priors.append(sk.Prior("W", matrix[1, 1], matrix[0, 0]))
        priors = priors or [sk.Prior("X", 1, 1)]
        if any(frame[each.column].nunique() > 2 for each in priors):
            with pytest.raises(ValueError, match=r"must have two levels|is not offered"):
                sk.bias_analysis(fit, frame, priors, n_draws=2, **extras)
            return
        found = sk.bias_analysis(fit, frame, priors, n_draws=2, **extras).draws["difference"]
        assert found.tolist() == pytest.approx(
            [self.means @ self.contrast] * 2, abs=5e-3 if F.LEARNER in self.has else 1e-4
        )

    def reasons(self, among):
        """Those of the table's rows that apply, and whose first feature is ``among`` some."""
        return [
            row.reason
            for row in REFUSALS
            if among & set(row.features)
            and self.has & set(row.others)
            and self.has >= set(row.given)
        ]


def is_refused(call, reasons):
    """Whether the table refuses a call. If it does not, the call is made."""
    if reasons:
        with pytest.raises(ValueError, match="is not offered with") as caught:
            call()
        assert str(caught.value).endswith(tuple(reasons))
    else:
        call()
    return bool(reasons)


def possible(sets):
    return [
        each for each in sets if len(MODELS & set(each)) < 2 and len(set(ASKED) & set(each)) < 2
    ]


SETS = possible(combinations(F, 2)) + random.Random(0).sample(possible(combinations(F, 3)), 60)


@pytest.mark.parametrize("features", SETS, ids=lambda each: " ".join(f.name for f in each))
def test_options_give_valid_bounds_or_the_tables_refusal(features, monkeypatch):
    monkeypatch.setattr("skcausalbounds._inference.nuisance.sample._MOST_PIECES", 500)
    case = Case(set(features) - set(ASKED))
    fit, frame = case.estimator(), case.frame()
    extras = {name: name for feature, name in EXTRAS.items() if feature in case.has}
    if is_refused(lambda: fit.fit(frame, **extras), case.reasons(case.has)):
        return
    # A learner's ends are estimates, here from a few hundred large rows.
    slack = 5e-3 if F.LEARNER in case.has else 1e-4
    assert_encloses(fit.ace_interval_, [case.means @ case.contrast], slack)
    for asked in set(features) & set(ASKED):
        check = partial(case.check, fit, asked)
        if asked is F.BIAS_ANALYSIS:
            check = partial(case.check_bias_analysis, fit, frame, extras)
        is_refused(check, case.reasons({asked}))


def test_every_feature_has_an_example():
    assert {*PARAMETERS, *EXTRAS, *BUILT, *ASKED} == set(F)
    assert not any(set(row.features + row.given) & set(IN_SAMPLE) for row in REFUSALS)


def test_the_manuals_table_is_the_one_in_force():
    manual = (Path(__file__).parents[2] / "doc" / "refusals.inc").read_text()
    assert [" ".join(row.split()).replace("``", "") for row in manual.split("   * - ")[2:]] == [
        " - ".join(
            [
                ", ".join(row.features),
                ", ".join(row.others) + "".join(f", together with {f}" for f in row.given),
                row.reason,
            ]
        )
        for row in REFUSALS
    ]


def test_an_assumption_that_states_no_constraints_cannot_be_made():
    class Idle(Assumption):
        pass

    with pytest.raises(TypeError, match="_blocks"):
        Idle()
