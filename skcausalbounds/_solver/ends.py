"""What a search returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Floats, Ints

#: A record of ``Ends.trace``. ``rate`` is NaN except in the simplicial search.
TRACE = np.dtype(
    [(name, int) for name in ("stratum", "objective", "iteration", "open_nodes")]
    + [(name, float) for name in ("outer", "inner", "seconds", "rate")]
)

#: Stands for the iterations where only a local search ran.
FOLLOWED = -1


@dataclass(frozen=True)
class Ends:
    """Minima of objectives, with axes (sample, stratum, objective).

    Attributes
    ----------
    outer : ndarray
        Proven lower bounds; infinite where no latent table exists.
    inner : ndarray
        Values attained; infinite where no latent table was found.
    iterations : int ndarray
    latent : ndarray of shape (sample, stratum, objective, z, x, y, u), or None
        The tables that attain ``inner``, NaN where there is none. Kept on request.
    trace : ndarray of `TRACE` records, or None
        The progress, which is kept on request for a single sample.
    """

    outer: Floats
    inner: Floats
    iterations: Ints
    latent: Floats | None = None
    trace: Floats | None = None

    def reordered(self, strata: Ints) -> "Ends":
        """The results of some strata, in that order, put in their own."""
        back, trace = np.argsort(strata), self.trace
        if trace is not None:
            trace = trace.copy()
            trace["stratum"] = strata[trace["stratum"] % len(strata)]
        latent = None if self.latent is None else self.latent[:, back]
        return Ends(
            self.outer[:, back], self.inner[:, back], self.iterations[:, back], latent, trace
        )

    @staticmethod
    def join(parts: Sequence["Ends"]) -> "Ends":
        """Put together the results for consecutive strata."""
        first, traces = 0, []
        for part in parts:
            if part.trace is not None:
                traces.append(part.trace.copy())
                traces[-1]["stratum"] += first
            first += part.outer.shape[1]
        latent = [part.latent for part in parts if part.latent is not None]
        return Ends(
            np.concatenate([part.outer for part in parts], axis=1),
            np.concatenate([part.inner for part in parts], axis=1),
            np.concatenate([part.iterations for part in parts], axis=1),
            np.concatenate(latent, axis=1) if latent else None,
            np.concatenate(traces) if traces else None,
        )


def trace_rows(n_objectives: int, columns: dict[str, Floats], seconds: float) -> Floats:
    """One record for every stratum and objective, in that order."""
    rows = np.zeros(len(columns["outer"]), TRACE)
    rows["stratum"], rows["objective"] = np.divmod(np.arange(len(rows)), n_objectives)
    rows["seconds"], rows["rate"] = seconds, np.nan
    for name, value in columns.items():
        rows[name] = value
    return rows
