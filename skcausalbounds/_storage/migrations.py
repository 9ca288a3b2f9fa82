"""Steps from each stored format to the next. They make plain data, and use no class of ours."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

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


#: Step ``n`` takes format ``n`` to format ``n + 1``.
STEPS: tuple[Callable[[Any], _Record], ...] = (_from_objects,)
