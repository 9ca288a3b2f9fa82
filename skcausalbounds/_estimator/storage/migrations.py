"""Steps from each stored format to the next. They make plain data, and use no class of ours."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.recfunctions import rename_fields

_Record = dict[str, Any]


def _record(kind: str, old: Any, names: str, **changed: Any) -> _Record:
    return {"kind": kind} | {name: vars(old)[name] for name in names.split()} | changed


def _from_tuple(kind: str, old: Sequence[Any], names: str, **changed: Any) -> _Record:
    return {"kind": kind} | dict(zip(names.split(), old, strict=False)) | changed


def _named_trace(rows: Any) -> Any:
    """Format 0 had a column of floats for each field."""
    if rows is None:
        return None
    columns = ["stratum", "goal", "iteration", "outer", "inner", "open_nodes", "seconds", "rate"]
    whole = [(name, int) for name in ("stratum", "goal", "iteration", "open_nodes")]
    real = [(name, float) for name in ("outer", "inner", "seconds", "rate")]
    trace = np.zeros(len(rows), whole + real)
    for name, column in zip(columns, rows.T, strict=True):
        trace[name] = column
    return trace


def _bootstrap(analysis: Any) -> _Record | None:
    if (old := analysis.replicates) is None:
        return None
    if len(old.source) == 1:
        source = _from_tuple("drawn tables", old.source, "counts")
    else:
        units, seed = old.source[:2]
        units = _from_tuple("units", units, "parts multiplicity shape")
        source = {"kind": "draws", "units": units, "seed": seed}
    flags = "bounds projected converged empty_arm"
    return {
        "kind": "bootstrap",
        "replicates": _record("replicates", old, flags, source=source),
        "rule": _from_tuple("rule", analysis.rule, "level method degrees projected"),
    }


def _from_objects(analysis: Any) -> _Record:
    """Format 0, of version 0.1.0, was the private objects themselves; see ``_retired``."""
    old, given = analysis.options, analysis.options.parameters
    model = _record("model", old.model, "name lower upper proxy_affects_outcome min_mass")
    settings = _record("settings", old.settings, "method solver local_search max_iter time_limit")
    columns = "treatment outcome proxy covariates exposure_proxy count"
    layout = _record(
        "layout", old.layout, f"{columns} missing event outcome_knots proxy_levels arms"
    )
    copied = (
        "population delta on_incompatible n_bootstrap confidence_level ci_method n_jobs verbose"
    )
    options = _record(
        "options",
        old,
        "contrast",
        bounds=_from_tuple("proxy bounds", old.bounds, "lower upper proxy_levels classes"),
        layout=layout,
        model=model,
        settings=settings,
        random_state=analysis.seed,
        **{name: given[name] for name in copied.split()},
    )
    table = _record(
        "table",
        analysis.table,
        "counts strata exposure_levels arms proxy_levels arm_order arm_order_guessed "
        "proxy_order_guessed n_observations n_dropped exact weighted clustered",
        layout=layout,
        outcome=_record(
            "outcome", analysis.table.outcome, "levels values event continuous guessed"
        ),
    )
    found = analysis.effects
    asked = "contrast outcome_values population continuous delta"
    effects = _record(
        "effects",
        found,
        "weights floor_refuted",
        question=_record("question", found.question, asked, model=model, settings=settings),
        ends=_record(
            "ends",
            found.ends,
            "outer inner iterations latent",
            trace=_named_trace(found.ends.trace),
        ),
    )
    misfit = vars(analysis.compatibility)["_misfit"]
    return {
        "kind": "result",
        "options": options,
        "table": table,
        "misfit": _record("misfit", misfit, "counts fitted moved by_cell", model=model),
        "estimate": {
            "kind": "stratified",
            "observed": table["counts"],
            "fitted": analysis.counts,
            "effects": effects,
            "bootstrap": _bootstrap(analysis),
        },
        "parameters": {k: v for k, v in given.items() if k not in ("lower_P", "upper_P")},
    }


_RENAMED = {"question": "problem", "claims": "restrictions", "tilt": "case_control_weights"}
_RENAMED |= {"claim": "restriction", "table model": "nuisance models"}
_KEPT = {"bootstrap": "released bootstrap", "rule": "released rule"}


def _designs(result: _Record) -> list[_Record]:
    """Format 1 had one record of findings for all the designs."""
    found, prevalence = result.pop("design", {}), result["options"].get("prevalence")
    designs: list[_Record] = [
        {"kind": "cohort"}
        if prevalence is None
        else {"kind": "case-control", "prevalence": prevalence}
    ]
    if found.get("n_survey_strata") is not None:
        result["table"]["surveyed"] = True
        designs.append(
            {"kind": "survey", "n_strata": found["n_survey_strata"], "n_lonely": found["n_lonely"]}
        )
    if found.get("unresolved") is not None:
        own = {name: found[name] for name in ("n_censored", "unresolved", "on_few_followed")}
        designs.append({"kind": "censored", "horizon": result["table"]["layout"]["horizon"]} | own)
    if found.get("checked") is not None:
        own = {name: found[name] for name in ("n_validated", "contradicted")}
        own |= {"by_class": found["checked"], "trimmed": found["untrusted"] or 0.0}
        designs.append({"kind": "validated"} | own)
    return designs


def _as_classifier(model: _Record) -> None:
    """Format 1 had kinds of its own for "auto"."""
    codings, plain, width = model["learner"]["codings"], list[int](), 0
    for coding in codings:
        knots, n_levels = coding["knots"], len(coding["levels"])
        n_lines = int(coding["has_missing"]) + (knots is not None)
        plain += range(width, width + n_lines + (min(n_levels, 12) if knots is None else 0))
        width += n_lines + (n_levels or (8 if knots is not None and len(knots) > 2 else 0))
    basis = {"kind": "basis", "codings": codings}
    model["learner"] = {"kind": "classifier", "classifier": None, "basis": basis}
    for fold in model["by_fold"]:
        for fitted, factor in zip(fold, model["factors"], strict=True):
            n_columns = width + len(factor["given"]["names"])
            fitted["kind"], fitted["classifier"] = (
                "pooled",
                {
                    "kind": "auto classifier",
                    "steps_": fitted.pop("steps"),
                    "classes_": np.arange(len(fitted["levels"])),
                    "splittable_": np.array([*plain, *range(width, n_columns)], int),
                },
            )


def _from_format_1(value: Any, assumptions: Sequence[Any] = ()) -> Any:
    """Format 2 renames some fields, and has a record for each assumption, design and ratio."""
    if type(value) is list:
        return [_from_format_1(item, assumptions) for item in value]
    if not (isinstance(value, dict) and "kind" in value):
        return value
    if (kind := value["kind"]) == "result":
        assumptions = value["options"].get("assumptions", ())
    new: _Record = {
        _RENAMED.get(name) or name: _from_format_1(part, assumptions)
        for name, part in value.items()
    }
    new["kind"] = (_RENAMED | _KEPT).get(kind, kind)
    if kind == "result":
        new["designs"] = _designs(new)
    elif kind == "stratified" and new.get("bootstrap") is not None:
        others = [{"kind": "companion", "estimate": each} for each in new.get("companions", [])]
        new |= {"kind": "released estimate", "companions": others}
    elif kind == "claim":
        del new["name"]
        new["assumption"] = assumptions[new["number"]]
    elif kind == "ends" and (trace := new["trace"]) is not None:
        new["trace"] = rename_fields(trace, {"goal": "objective"})
    elif kind == "learned":
        found = {
            name: (new.pop(f"{old}_ends"), new.pop(f"{old}_confidence"))
            for name, old in (("risk ratio", "ratio"), ("odds ratio", "odds"))
        }
        new["ratios"] = {name: pair for name, pair in found.items() if pair[0] is not None}
        compared = np.full((3, 3, 2), np.nan)  # of these, only the proxy-adjusted ACE was kept
        compared[2, 0] = new.pop("adjusted")
        new["comparators"] = {"difference": compared}
    elif kind == "table model" and new["learner"]["kind"] == "auto":
        _as_classifier(new)
    return new


#: Step ``n`` takes format ``n`` to format ``n + 1``.
STEPS: tuple[Callable[[Any], _Record], ...] = (_from_objects, _from_format_1)
