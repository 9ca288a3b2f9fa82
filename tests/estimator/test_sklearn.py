"""The estimator as a scikit-learn citizen."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpydoc.validate import validate
from sklearn import clone, config_context
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KBinsDiscretizer
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted, validate_data
from worlds import WILMS, assert_sharp

import skcausalbounds
from skcausalbounds import ProxyBoundEstimator, leakage_bounds
from skcausalbounds._inference.nuisance.auto.classifier import AutoClassifier

pytestmark = pytest.mark.filterwarnings("ignore::skcausalbounds.ProjectionWarning")


class OnArrays(ProxyBoundEstimator):
    """Makes a named frame of the arrays that the checks pass, so that they run for real."""

    def _frame(self, X, reset):
        X = validate_data(self, X, reset=reset, ensure_min_samples=1 + reset)
        digits = np.floor(np.abs(X.sum(1)) * 1234.567).astype(int)
        return pd.DataFrame({"X": digits % 2, "Y": digits // 2 % 2, "W": digits // 4 % 2})

    def fit(self, X, y=None, sample_weight=None, groups=None):
        frame = self._frame(X, reset=True).astype(pd.CategoricalDtype([0, 1]))
        seen = {name: value for name, value in vars(self).items() if name.endswith("_in_")}
        super().fit(frame, sample_weight=sample_weight)
        del self.feature_names_in_
        vars(self).update(seen)
        return self

    def predict(self, X):
        check_is_fitted(self)
        return super().predict(self._frame(X, reset=False))

    def score(self, X, y=None, sample_weight=None):
        return super().score(self._frame(X, reset=False), sample_weight=sample_weight)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = False
        return tags


@parametrize_with_checks([OnArrays(((0.7, 0), (0, 0.7)), ((1, 0.3), (0.3, 1)))])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_clone_set_params_and_pickle(wilms, estimator):
    fitted = clone(estimator).set_params(method="box", n_bootstrap=4, random_state=0).fit(wilms)
    assert not hasattr(clone(fitted), "bounds_")
    restored = pickle.loads(pickle.dumps(fitted))
    assert_sharp(restored.ace_interval_, WILMS, 1e-4)
    assert restored.set_params(model="relaxed").risk_ratio_ci() == fitted.risk_ratio_ci()
    assert "ProxyBoundEstimator" in restored._repr_html_()


def test_a_pickle_holds_no_rows(wilms, estimator):
    many = pd.concat([wilms] * 20)
    fitted = estimator.set_params(n_bootstrap=3).fit(
        many, sample_weight=np.linspace(1, 2, len(many))
    )
    assert len(pickle.dumps(fitted)) < 20_000


def test_score_is_minus_the_larger_shift(wilms, estimator):
    other = wilms[wilms["study"] == 4]
    shift = np.abs(np.subtract(clone(estimator).fit(other).ace_interval_, WILMS)).max()
    assert estimator.fit(wilms).score(wilms) == pytest.approx(0, abs=1e-6)
    assert estimator.score(other) == pytest.approx(-shift, abs=1e-5)


@pytest.fixture
def raw(wilms):
    random = np.random.default_rng(0)
    noise = random.normal(size=(2, len(wilms)))
    return wilms.assign(
        W=3 * wilms["U"] + noise[0], age=noise[1], site=random.integers(12, size=len(wilms))
    )


@pytest.mark.parametrize(
    "splitter", [KFold(3, shuffle=True, random_state=0), StratifiedKFold(3), GroupKFold(3)]
)
def test_cross_validating_a_pipeline_that_bins(raw, splitter):
    binner = KBinsDiscretizer(2, encode="ordinal", strategy="uniform")
    binning = ColumnTransformer(
        [("bin", binner, ["W", "age"])], remainder="passthrough", verbose_feature_names_out=False
    )
    bounds = ProxyBoundEstimator(*leakage_bounds(0.45), covariates="age", on_incompatible="project")
    pipeline = make_pipeline(binning, bounds).set_output(transform="pandas")
    groups = raw["site"] if isinstance(splitter, GroupKFold) else None
    found = cross_validate(
        pipeline, raw.drop(columns="Y"), raw["Y"], cv=splitter, groups=groups, error_score="raise"
    )
    assert ((found["test_score"] < 0) & (found["test_score"] > -2)).all()


@pytest.mark.parametrize("column", ["X", "Y", "W", "study"])
def test_a_fold_may_lack_a_level(wilms, estimator, column):
    estimator.set_params(covariates="study").fit(wilms)
    assert -2 < estimator.score(wilms[wilms[column] == wilms[column].min()]) < 0


def test_a_fold_may_have_new_arms_and_more_extreme_outcomes(raw, estimator):
    frame = raw.assign(W=raw["U"], Y=raw["age"], X=raw["stage"])
    estimator.fit(frame[(frame["X"] < 4) & (frame["Y"].abs() < 2)])
    assert -4 < estimator.score(frame) < 0


def test_sample_weight_is_routed(wilms, estimator):
    weights, splitter = 1.0 + wilms["age_2plus"], KFold(2, shuffle=True, random_state=0)
    with config_context(enable_metadata_routing=True):
        estimator.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        scores = cross_validate(
            make_pipeline(estimator), wilms, cv=splitter, params={"sample_weight": weights}
        )["test_score"]
    train, test = (
        wilms.iloc[rows].loc[lambda f: f.index.repeat(1 + f["age_2plus"])]
        for rows in next(splitter.split(wilms))
    )
    assert scores[0] == pytest.approx(clone(estimator).fit(train).score(test))


def public_callables():
    for module in (skcausalbounds, skcausalbounds.datasets):
        for name in module.__all__:
            if inspect.isfunction(getattr(module, name)):
                yield f"{module.__name__}.{name}"
    yield "skcausalbounds.ProxyBoundEstimator"
    yield from (
        f"skcausalbounds.ProxyBoundEstimator.{n}"
        for n in vars(ProxyBoundEstimator)
        if not n.startswith(("_", "set_"))
    )


@pytest.mark.parametrize("name", list(public_callables()))
def test_docstrings_match_their_signatures(name):
    checked = {"GL08", "PR01", "PR02", "PR03", "RT01", "SS01"}
    assert not [error for error in validate(name)["errors"] if error[0] in checked]


REPEATED = {"check_sample_weight_equivalence_on_dense_data": "The trees count rows, not weights."}


@parametrize_with_checks([AutoClassifier()], expected_failed_checks=lambda _: REPEATED)
def test_auto_is_an_ordinary_classifier(estimator, check):
    check(estimator)
