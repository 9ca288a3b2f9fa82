"""Record what a release promises: python tests/releases/record.py FOLDER.

Run it with that release installed. It writes the public surface, some pickles, and the results
that those gave. The tests hold every later version to them, so a folder is never written again.
"""

import argparse
import inspect
import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skcausalbounds as sk
from skcausalbounds._cli.parser import build_parser

ATTRIBUTES = (
    *("ace_interval_", "bounds_", "strata_", "comparators_", "convergence_trace_", "converged_"),
    *("gap_", "n_iter_", "table_", "n_observations_", "n_dropped_", "ace_ci_", "bounds_ci_"),
    *("bootstrap_", "n_features_in_", "feature_names_in_"),
)
MISFIT = ("compatible", "statistic", "degrees_of_freedom", "p_value", "level", "widening", "cells")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [f"{p.kind.name} {p.name} {p.default!r}" for p in parameters]


def names():
    """Every public name, with its signature if it has one, or the kind of exception that it is."""
    found = {}
    for module in (sk, sk.datasets, sk.plotting):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = []
            if inspect.isclass(item) and issubclass(item, Exception):
                found[path] = [f"BASE {base.__name__}" for base in item.__mro__]
                continue
            if callable(item) and name not in ("Compatibility", "BiasAnalysis"):  # only results
                found[path] = signature(item)
            for member, value in inspect.getmembers(item) if inspect.isclass(item) else ():
                ours = getattr(value, "__module__", None) or "skcausalbounds"
                if not member.startswith("_") and ours.startswith("skcausalbounds"):
                    is_method = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{path}.{member}"] = signature(value) if is_method else []
    return found


def flags():
    """Every flag of every command: how many words it takes, of which type, and its default."""
    actions = build_parser()._actions
    commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
    return {
        f"{command} {flag}": {
            "form": f"{type(a).__name__} {a.nargs} {getattr(a.type, '__name__', 'str')}",
            "default": a.default,
            "choices": list(a.choices or ()),
        }
        for command, parser in commands.items()
        for a in parser._actions
        for flag in a.option_strings or [a.dest]
    }


def children():
    columns = {"late_stage": "X", "relapse": "Y", "histology_local": "W"}
    frame = sk.datasets.load_wilms().rename(columns=columns)
    return frame.assign(size=np.sin(frame.index) + frame["Y"] + 2, site=frame.index % 40)


def later_fits(frame, bounds, resampled):
    """With the designs and assumptions of version 0.2.0."""
    checked = frame.assign(U=frame["histology_central"].where(frame.index % 3 == 0))
    followed = frame.assign(days=100 + frame.index % 900)
    by_arm = {0: (0.62, 0.70), 1: (0.76, 0.83)}
    known = [sk.Prevalence(0.1, 0.13), sk.TreatmentAssociation(1.2, 2)]
    return {
        "validated": ((), {"confounder": "U", **resampled}, checked, {}),
        "case-control": (bounds, {"outcome_prevalence": 0.05, **resampled}, frame, {}),
        "censored": (bounds, {"follow_up": "days", "horizon": 700, **resampled}, followed, {}),
        "survey strata": (bounds, resampled, frame, {"groups": "site", "survey_strata": "study"}),
        "groups": (sk.sensitivity_specificity_bounds(by_arm, (0.95, 0.99), by="X"), {}, frame, {}),
        "assumptions": (bounds, {"assumptions": known, **resampled}, frame, {}),
    }


def combined_fits(frame, bounds, resampled):
    """With the measurements, follow-up, subgroups and imputations of version 0.3.0."""
    relapse = sk.Misclassified("Y", *sk.sensitivity_specificity_bounds((0.95, 1), (0.99, 1)))
    followed = frame.assign(days=100 + frame.index % 900)
    learned = {"learner": "auto", "cv": 2, "subgroups": "study", "random_state": 0}
    known = [sk.TreatmentAssociation(1.2, 2), sk.OutcomeAssociation(2, 6)]
    assumed = {"learner": "auto", "cv": 2, "covariates": "study", "random_state": 0}
    assumed |= {"assumptions": known, "delta": 1e-2}
    stacked = pd.concat(
        [frame[:4020:3].assign(M=m, C=lambda own, m=m: own.index // m % 2) for m in (1, 2)]
    )
    return {
        "misclassified": (bounds, {"measurements": [relapse], "delta": 1e-3}, frame, {}),
        "followed": (bounds, {"follow_up": "days", "horizon": 700, **learned}, followed, {}),
        "learned steps": (bounds, assumed, frame, {}),
        "imputed": (bounds, {"imputation": "M", "subgroups": "C", **resampled}, stacked, {}),
    }


def fits():
    """Estimators that between them hold every kind of state, each with its data."""
    frame, bounds = children(), sk.sensitivity_specificity_bounds((0.64, 0.81), (0.95, 0.99))
    words = frame.assign(
        X=frame["X"].map({0: "early", 1: "late"}), Y=frame["Y"].mask(frame.index < 9)
    )
    labelled = sk.sensitivity_specificity_bounds((0.64, 0.81), (0.95, 0.99), levels=[0, 1])
    three = sk.datasets.make_proxy_data(3000, n_classes=3, n_arms=3, random_state=1)
    paper, resampled = sk.datasets.load_paper_example(), {"n_bootstrap": 20, "random_state": 0}
    relaxed = {"count": "n", "model": "relaxed", "method": "simplicial", "delta": 1e-2}
    cases = {
        "plain": (bounds, {}, frame, {}),
        "strata": (bounds, {"covariates": ["study", "age_2plus"], **resampled}, frame, {}),
        "projected": (bounds, {"covariates": "age_2plus", **resampled}, frame[::60], {}),
        "survey": (
            bounds,
            {"ci_method": "imbens-manski", "population": "treated", **resampled},
            frame,
            {"sample_weight": "stage", "groups": "site"},
        ),
        "words": (labelled, {"missing": "drop", "model": "nondifferential"}, words, {}),
        "continuous": (bounds, {"outcome": "size", **resampled}, frame, {}),
        "three": ((three.lower_P, three.upper_P), {"contrast": {2: 1, 1: -1}}, three.frame, {}),
        "second proxy": (bounds, {"exposure_proxy": "study", "delta": 1e-2}, frame, {}),
        "simplicial": (sk.leakage_bounds(0.1), relaxed, paper, {}),
    }
    if "learner" in sk.ProxyBoundEstimator(*bounds).get_params():
        options = {"learner": "auto", "covariates": ["study", "site"], "cv": 2, "random_state": 0}
        cases["learner"] = bounds, options, frame, {}
        cases |= later_fits(frame, bounds, resampled)
    if hasattr(sk, "bias_analysis"):
        cases |= combined_fits(frame, bounds, resampled)
    return {
        name: (sk.ProxyBoundEstimator(*limits, **options), data, extras)
        for name, (limits, options, data, extras) in cases.items()
    }


def plain(value):
    if isinstance(value, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(value).reset_index()
        return {str(name): column.tolist() for name, column in frame.items()}
    return np.asarray(value).tolist()


def results(estimator, data):
    """All that a fitted estimator will say, in JSON's types."""
    found = {name: getattr(estimator, name) for name in ATTRIBUTES if hasattr(estimator, name)}
    found |= {name: getattr(estimator.compatibility_, name) for name in MISFIT}
    found |= {"risk_ratio": estimator.risk_ratio(), "score": estimator.score(data[::2])}
    found["predict"] = estimator.predict(data[::500])
    if "ace_ci_" in found:
        found["risk_ratio_ci"] = estimator.risk_ratio_ci()
    without_witness = "confounder", "follow_up", "measurements", "imputation"
    if "convergence_trace_" in found and not any(
        getattr(estimator, name, None) for name in without_witness
    ):
        found["witness"] = estimator.witness("lower")
    with tempfile.TemporaryDirectory() as folder:
        estimator.report(path := Path(folder) / "report.json")
        report = json.loads(path.read_text(encoding="utf-8"))
    del report["versions"], report["conclusion"]
    # Like the conclusion, these are for people.
    report.pop("cautions", None)
    report.pop("methods", None)
    report.get("design", {}).pop("statements", None)
    for step in report.get("assumptions") or ():
        del step["statement"]
    return {name: plain(value) for name, value in found.items()} | {"report": report}


def other_objects(estimator):
    """What else a user may have pickled."""
    found = {}
    if hasattr(sk, "bias_analysis"):
        unfitted, prior = (
            sk.ProxyBoundEstimator(),
            sk.Prior("W", 0.73, sk.trapezoidal(0.96, 0.97, 0.98, 0.99)),
        )
        found["analysis"] = sk.bias_analysis(
            unfitted, children(), [prior], n_draws=50, random_state=0
        )
    return found | {
        "interval": estimator.ace_interval_,
        "tightness": estimator.tightness(),
        "compatibility": estimator.compatibility_,
        "summary": estimator.summary(),
        "unfitted": sk.ProxyBoundEstimator(*sk.leakage_bounds(0.3)),
        "functions": [getattr(sk, n) for n in sk.__all__ if callable(getattr(sk, n))],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    (folder := Path(sys.argv[1])).mkdir()
    cases = fits()
    fitted = {name: new.fit(data, **extras) for name, (new, data, extras) in cases.items()}
    fresh = {name: pickle.dumps(estimator) for name, estimator in fitted.items()}
    given = {name: results(fitted[name], data) for name, (_, data, _) in cases.items()}
    (folder / "unread.pkl").write_bytes(pickle.dumps(fresh))
    (folder / "read.pkl").write_bytes(pickle.dumps(fitted))  # with whatever reading has cached
    others = {k: pickle.dumps(v) for k, v in other_objects(fitted["projected"]).items()}
    (folder / "others.pkl").write_bytes(pickle.dumps(others))
    (folder / "results.json").write_text(json.dumps(given) + "\n")
    surface = {"names": names(), "flags": flags()}
    (folder / "surface.json").write_text(json.dumps(surface, indent=1) + "\n")
