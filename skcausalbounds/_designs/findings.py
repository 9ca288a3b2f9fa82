"""What a design found in the sample, for cautions and reports."""

from dataclasses import dataclass

from .._typing import Bools, Floats


@dataclass(frozen=True)
class Findings:
    """Each is None for a design that has no such thing.

    Attributes
    ----------
    n_survey_strata, n_lonely : int
        The second counts those of a single unit.
    n_censored : float
        The observations censored before the horizon.
    unresolved : ndarray of shape (stratum, z, x, w)
        The mass that nobody was followed to the horizon for.
    n_validated : ndarray of shape (stratum, z, x, y, w)
    checked : ndarray of shape (stratum, z, x, y, w, u + 1)
        The table by class, with a last place for the mass that no validated row speaks for.
    contradicted : bool ndarray of shape (stratum, z, x, y)
        The cells that needed the bounds on ``P(W | U)``, and whose validated rows break them.
    untrusted : float
        With a learner, the share of rows that had next to no chance of being validated.
    on_few_followed : float
        The share of the mass that was censored, and rests on a few rows followed to the horizon.
    """

    n_survey_strata: int | None = None
    n_lonely: int | None = None
    n_censored: float | None = None
    unresolved: Floats | None = None
    n_validated: Floats | None = None
    checked: Floats | None = None
    contradicted: Bools | None = None
    untrusted: float | None = None
    on_few_followed: float | None = None
