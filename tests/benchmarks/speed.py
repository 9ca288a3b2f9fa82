"""Time skcausalbounds beside SCIP and Gurobi: python tests/benchmarks/speed.py [SECTION ...].

It takes about half an hour, and needs an otherwise idle machine. Set SEED for other problems.
"""

import argparse
import itertools
import os
import platform
import resource
import subprocess
import sys
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"  # read when NumPy loads
sys.path.append(str(Path(__file__).parents[1]))

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
import rivals  # noqa: E402
from scipy.stats import gmean  # noqa: E402
from worlds import true_assumptions  # noqa: E402

from skcausalbounds import ProxyBoundEstimator  # noqa: E402
from skcausalbounds._bounds.effects import bound_effects  # noqa: E402
from skcausalbounds._data.layout import Layout  # noqa: E402
from skcausalbounds._data.table import tabulate  # noqa: E402
from skcausalbounds._results.result import result_of  # noqa: E402
from skcausalbounds.datasets import make_proxy_data  # noqa: E402

DELTA = 1e-4
HALF_WIDTHS = (0.02, 0.04, 0.06, 0.1)
FRESH = int(os.environ.get("SEED", "0"))  # each value gives other problems
BUDGET = 30  # seconds for a rival's six ends; one that runs out is counted at this time


def problem(n_levels, seed, n_samples=None):
    return make_proxy_data(
        n_samples,
        n_classes=n_levels,
        half_width=HALF_WIDTHS[seed],
        random_state=1000 * FRESH + 100 * n_levels + seed,
    )


def estimator(truth, **options):
    count = "n" if "n" in truth.frame else None
    return ProxyBoundEstimator(truth.lower_P, truth.upper_P, DELTA, count=count, **options)


def arrays(truth):
    table = truth.frame.groupby(["X", "Y", "W"])["n"].sum().to_numpy().reshape(2, 2, -1)
    return table, truth.lower_P, truth.upper_P


def timed(work, least=0.3, warm=False):
    """The median of warm runs that take ``least`` seconds together."""
    if not warm:
        work()
    times = []
    while sum(times) < least:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def minima(fit):
    """A fit's ends, in the order of ``rivals.ENDS``."""
    risks = fit.bounds_.to_numpy()[1::2]
    return (np.vstack([fit.ace_interval_, risks]) * [1, -1]).ravel()


def show(title, rows):
    print(
        f"\n{title}\n{pd.DataFrame(rows).to_string(index=False, float_format='{:.3g}'.format)}",
        flush=True,
    )


@cache
def compare(model, n_levels, seed):
    truth = problem(n_levels, seed)
    fit = estimator(truth, model=model)
    row = {"levels": n_levels, "width": HALF_WIDTHS[seed]}
    row["ms"] = 1e3 * timed(lambda: (fit.fit(truth.frame).ace_interval_, fit.bounds_))
    assert fit.converged_, (model, n_levels, seed)
    for name, solver in rivals.SOLVERS.items():
        seconds, ends = rivals.race(solver, *arrays(truth), model, DELTA, BUDGET)
        # Each side's proven bound must lie below what the other attains, to the rivals' tolerance.
        assert (minima(fit) <= ends[:, 1] + DELTA).all(), (name, model, n_levels, seed)
        assert (ends[:, 0] <= minima(fit) + 2 * DELTA).all(), (name, model, n_levels, seed)
        row |= {f"{name} s": seconds, f"{name} done": bool((np.diff(ends) <= 1.01 * DELTA).all())}
        row[f"x {name}"] = 1e3 * seconds / row["ms"]
    return row


def beside_rivals(model, levels):
    rows = pd.DataFrame(
        [compare(model, n, seed) for n in levels for seed in range(len(HALF_WIDTHS))]
    )
    show(f"{model}: a whole warm fit, and how many times faster it is", rows)
    numbers = rows.drop(columns="width").select_dtypes("number")
    show("geometric means", numbers.groupby("levels", as_index=False).agg(gmean))
    for name in rivals.SOLVERS:
        print(
            f"all: {gmean(rows[f'x {name}']):.3g} times {name}, and at least "
            f"{rows[f'x {name}'].min():.3g}"
        )


def differential():
    beside_rivals("differential", (2, 3, 4, 6))


def nondifferential():
    beside_rivals("nondifferential", (2,))
    beside_rivals("nondifferential", (3,))


def assumptions():
    """Each assumption holds the truth to within 5%, and `MaxDifferential` is 0.02."""
    rows = []
    for n_levels, seed in itertools.product((2, 3), range(len(HALF_WIDTHS))):
        truth = problem(n_levels, seed)
        joint = truth.frame.groupby(["X", "Y", "W", "U"])["n"].sum().to_numpy()
        joint = joint.reshape(1, 2, 2, n_levels, n_levels)
        response = joint.sum((0, 3)) / joint.sum((0, 2, 3))[:, None]
        for item in true_assumptions(SimpleNamespace(joint=joint, response=response)):
            fit = estimator(truth, assumptions=[item], max_iter=1, method="box").fit(truth.frame)
            fit.set_params(max_iter=None, method="auto", time_limit=2 * BUDGET)
            ours = timed(lambda fit=fit, truth=truth: fit.fit(truth.frame).bounds_, warm=True)
            theirs, ends = rivals.race(rivals.Scip, *arrays(truth), item, DELTA, 2 * BUDGET)
            assert (minima(fit) <= ends[:, 1] + DELTA).all(), (item, n_levels, seed)
            assert (ends[:, 0] <= minima(fit) + fit.gap_ + DELTA).all(), (item, n_levels, seed)
            row = {"assumption": type(item).__name__, "levels": n_levels, "ms": 1e3 * ours}
            rows.append(row | {"x SCIP": theirs / ours, "converged": fit.converged_})
            rows[-1] |= {"gap": fit.gap_, "SCIP's gap": np.diff(ends).max()}
            print(rows[-1], file=sys.stderr, flush=True)
    show("a whole warm fit under each assumption", rows)
    numbers = pd.DataFrame(rows).drop(columns=["converged", "gap", "SCIP's gap"])
    show("geometric means", numbers.groupby(["assumption", "levels"], as_index=False).agg(gmean))


def equal_time(seconds=10):
    rows = []
    for model, n_levels in (("differential", 10), ("nondifferential", 4)):
        for seed in (0, 2):
            truth = problem(n_levels, seed)
            fit = estimator(truth, model=model, max_iter=1).fit(truth.frame)
            started = time.perf_counter()
            fit.set_params(max_iter=None, time_limit=seconds).fit(truth.frame)
            row = {"model": model, "levels": n_levels, "width": HALF_WIDTHS[seed]}
            row |= {"seconds": time.perf_counter() - started, "gap": fit.gap_}
            for name, solver in rivals.SOLVERS.items():
                runs = (
                    rivals.solve(solver, *arrays(truth), model, lift, DELTA, seconds, True)
                    for lift in rivals.LIFTS
                )
                row[f"{name} gap"] = min(np.diff(ends).max() for _, ends in runs)
            rows.append(row)
    show(f"largest gap after at most {seconds} s (inf: no feasible point found)", rows)


def bootstrap():
    rows = []
    for model in ("differential", "nondifferential"):
        for seed in range(len(HALF_WIDTHS)):
            truth = problem(2, seed, 5000)
            fit = estimator(truth, model=model, n_bootstrap=1000, random_state=0)
            seconds = timed(lambda fit=fit, truth=truth: fit.fit(truth.frame).ace_ci_)
            rows.append(
                {
                    "model": model,
                    "seconds": seconds,
                    "SCIP fits": seconds / compare(model, 2, seed)["SCIP s"],
                }
            )
    show(
        "1,000 replicates, all binary",
        pd.DataFrame(rows).groupby("model", as_index=False).agg(gmean),
    )


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def tabulation():
    numbers, rows = problem(2, 0, 10_000_000).frame[["X", "Y", "W"]], []
    words = numbers.apply(lambda column: pd.Categorical.from_codes(column, ["no", "yes"]))
    kinds = {
        "integer": numbers,
        "float": numbers * 1.0,
        "categorical": words,
        "text": words.astype(str),
    }
    for kind, frame in kinds.items():
        works = (
            lambda frame=frame: tabulate(frame, Layout("X", "Y", "W")),
            lambda frame=frame: frame.groupby(["X", "Y", "W"], observed=True).size(),
        )
        (ours, theirs), memory = (
            [timed(work, 1) for work in works],
            [peak_megabytes(work) for work in works],
        )
        rows.append(
            {
                "columns": kind,
                "seconds": ours,
                "time / pandas": ours / theirs,
                "memory / pandas": memory[0] / memory[1],
            }
        )
    show("tabulating 10 million rows", rows)


def scaling():
    def fit_time(n_samples, n_strata=1, **options):
        truth = problem(2, 1, n_samples // n_strata)  # equal strata are equally hard
        frame = pd.concat([truth.frame.assign(S=stratum) for stratum in range(n_strata)])
        fit = estimator(
            truth, covariates="S" if n_strata > 1 else None, on_incompatible="project", **options
        )
        return timed(lambda: fit.fit(frame), 1)

    pairs = {
        "rows, 1 to 10 million": (fit_time(10**6), fit_time(10**7)),
        "strata, 200 to 2,000": (fit_time(10**5, 200), fit_time(10**6, 2000)),
        "strata with LPs, 10 to 100": (
            fit_time(10**4, 10, method="box"),
            fit_time(10**5, 100, method="box"),
        ),
        "replicates, 1,000 to 10,000": (
            fit_time(5000, n_bootstrap=1000),
            fit_time(5000, n_bootstrap=10_000),
        ),
    }
    show(
        "ten times the work",
        [{"work": k, "small s": a, "large s": b, "ratio": b / a} for k, (a, b) in pairs.items()],
    )


def cores():
    truth, rows = problem(3, 1, 20_000), []
    fit = estimator(truth, n_bootstrap=1000, random_state=0, method="box")
    for label, n_jobs in (
        ("one core", 1),
        ("two, starting the workers", 2),
        ("two, workers running", 2),
    ):
        started = time.perf_counter()
        fit.set_params(n_jobs=n_jobs).fit(truth.frame)
        rows.append({"run": label, "seconds": time.perf_counter() - started})
    show(
        "1,000 replicates with three levels",
        [row | {"speed-up": rows[0]["seconds"] / row["seconds"]} for row in rows],
    )


def steps():
    changes = {
        "nothing": {},
        "the pre-pass": {"local_search": False},
        "tightening the root": {"root_tightening": False},
        "tightening the nodes": {"node_tightening": False},
    }
    rows = []
    for model, levels in (("differential", (3, 4, 6)), ("nondifferential", (3,))):
        truths = [problem(n, seed) for n in levels for seed in range(len(HALF_WIDTHS))]
        fits = [
            result_of(
                estimator(truth, model=model, method="box", time_limit=10).fit(truth.frame)
            ).estimate
            for truth in truths
        ]
        for label, change in changes.items():
            runs = []
            for fit in fits:
                asked = replace(fit.problem, settings=replace(fit.problem.settings, **change))
                started = time.perf_counter()
                effects = bound_effects(fit.fitted[None], asked)
                runs.append(
                    (
                        time.perf_counter() - started,
                        1 + effects.ends.iterations.sum(),
                        effects.converged[0],
                    )
                )
            seconds, branchings, done = np.transpose(runs)
            rows.append(
                {
                    "model": model,
                    "without": label,
                    "ms": 1e3 * gmean(seconds),
                    "branchings": gmean(branchings),
                    "converged": f"{done.sum():.0f}/{len(done)}",
                }
            )
    show("what each step contributes (geometric means; 10 s limit)", rows)


def _one_fit(model, n_levels, seconds):
    """In a fresh process: print the first fit's time and gap, and the peak memory."""
    truth, started = problem(int(n_levels), 3), time.perf_counter()
    fit = estimator(truth, model=model, time_limit=float(seconds)).fit(truth.frame)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    if os.path.exists("/proc/self/status"):  # on Linux, the figure above includes the parent's
        with open("/proc/self/status") as status:
            peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 2**10
    print(time.perf_counter() - started, fit.gap_, peak)


def fresh_processes(title, runs, model="differential"):
    rows = []
    for n_levels, seconds in runs:
        command = [sys.executable, __file__, "--one-fit", model, str(n_levels), str(seconds)]
        numbers = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        rows.append(
            {"levels": n_levels}
            | dict(zip(("seconds", "gap", "peak MiB"), map(float, numbers), strict=True))
        )
    show(title, rows)


def cold():
    fresh_processes(
        "the first fit in a process, with any import of cvxpy and compiling",
        [(n, 60) for n in (2, 3, 4, 6)],
    )


def hour():
    fresh_processes("an hour's search", [(6, 3600)], "nondifferential")


SECTIONS = [
    differential,
    nondifferential,
    assumptions,
    equal_time,
    bootstrap,
    tabulation,
    scaling,
    cores,
    steps,
    cold,
]

if __name__ == "__main__":
    named = {section.__name__: section for section in [*SECTIONS, hour]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", help=f"of {', '.join(named)}; by default all but hour"
    )
    parser.add_argument("--one-fit", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.one_fit:
        _one_fit(*arguments.one_fit)
    else:
        libraries = ["highspy", "cvxpy", "numpy", "pandas", "pyscipopt"] + ["gurobipy"] * (
            "Gurobi" in rivals.SOLVERS
        )
        print(
            platform.platform(),
            "Python",
            platform.python_version(),
            *(f"{n} {version(n)}" for n in libraries),
        )
        for section in [named[name] for name in arguments.sections] or SECTIONS:
            section()
