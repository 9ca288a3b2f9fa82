"""The constraints of each kind of claim, within one stratum."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .._arrays import divide
from .._typing import Floats
from .claims import Claim
from .model import Model
from .statement import Constraints, Known, Names, Piece, Product, Unknown, fraction


def in_force(model: Model) -> Model:
    """The same set of latent tables, without the claims that a simpler model makes needless."""
    if not model.claims:
        return model
    name, (lower, upper) = model.name, model.envelope().attainable
    others = [claim for claim in model.claims if claim.name != "differential"]
    bands = [claim for claim in model.claims if claim.name == "differential"]
    band = sorted(bands, key=lambda claim: claim.high)[:1]
    if band and band[0].high == 0 and not model.by_cell:
        name = "nondifferential"
    if band and (name == "nondifferential" or band[0].high >= (upper - lower).max()):
        band = []
    binding = [
        c for c in others if c.low > 0 or c.high < (1 if c.name == "prevalence" else math.inf)
    ]
    return replace(model, name=name, claims=[*binding, *band])


def prevalence(claim: Claim, arm_mass: Floats) -> tuple[Floats, Floats]:
    """Rows ``weights[kx] * mass[x] >= least[k]`` on the class's mass in each arm."""
    signs = np.array([1.0, -1.0])
    return signs[:, None] * np.ones_like(arm_mass[0])[..., None, :], signs * [claim.low, claim.high]


def treatment_association(claim: Claim, arm_mass: Floats) -> tuple[Floats, Floats]:
    """The same, for arms whose mass lies within ``arm_mass`` (2, ..., x).

    With no rows on one side, it says nothing.
    """
    assert claim.by_level is not None
    treated, control = claim.by_level > 0, claim.by_level < 0
    (least_treated, most_treated), (least_control, most_control) = (
        (arm_mass @ side)[..., None] for side in (treated, control)
    )
    above = treated * most_control - claim.low * control * least_treated
    below = control * most_treated - treated * least_control / max(claim.high, 1e-12)
    weights = np.stack([above, below], -2)
    return divide(weights, np.abs(weights).max(-1, keepdims=True)), np.zeros(2)


#: The claims that are linear in the class's masses.
LINEAR = {"prevalence": prevalence, "treatment": treatment_association}


def _on_masses(s: Names) -> Constraints:
    return [(s["claim_weight"] * s["share"]).sum("zxyu") >= s["claim_least"]]


def _linear(claims: list[Claim], cell_mass: Floats, arm_mass: Floats, n_classes: int) -> Piece:
    weights, least = [], []
    for claim in claims:
        by_arm, limits = LINEAR[claim.name](claim, arm_mass)
        of_class = np.eye(n_classes)[claim.level]
        weights.append(np.einsum("kx,zxy,u->kzxyu", by_arm, cell_mass, of_class))
        least.append(limits)
    knowns = {
        "claim_weight": Known("kzxyu", np.concatenate(weights)),
        "claim_least": Known("k", np.concatenate(least)),
    }
    return Piece(_on_masses, {}, knowns)


def _on_risks(s: Names) -> Constraints:
    return [(s["risk_weight"] * s["response"]).sum("ywu") >= 0]


def _outcome_associations(claims: list[Claim], n_classes: int) -> Piece:
    """Rows on ``response``, which is ``P(y | x, u)`` even where the arm lacks the class."""
    rows = []
    for claim in claims:
        level, reference = np.eye(n_classes)[[claim.level, claim.reference]]
        for row in (level - claim.low * reference, reference - level / max(claim.high, 1e-12)):
            rows.append(np.outer(np.asarray(claim.by_level), row / np.abs(row).max()))
    return Piece(_on_risks, {}, {"risk_weight": Known("kyu", np.array(rows))})


def _within_band(s: Names, split: str, share: str) -> Constraints:
    rates = s["least_rate"].sum("w")
    return [
        s[split] >= s["least_split"],
        s[split] <= s["least_split"] + s["band"] * s[share],
        rates >= s["least_sum"],
        rates <= s["most_sum"],
    ]


@cache
def _band_statement(split: str, share: str) -> partial[Constraints]:
    return partial(_within_band, split=split, share=share)


def _max_differential(amount: float, shape: tuple[int, ...], model: Model) -> Piece:
    """Every cell's ``P(w | u)`` lies in one band, from ``least_rate`` to that plus ``amount``."""
    (lower, upper), cells = model.attainable, (-1, model.n_proxy, model.n_classes)
    lower, upper = lower.reshape(cells), upper.reshape(cells)
    # The band must meet every cell's bounds, and gains nothing by reaching past them all.
    centred = (lower.min(0) + upper.max(0) - amount) / 2
    low = np.maximum(lower.max(0) - amount, np.minimum(lower.min(0), centred))
    high = np.minimum(upper.min(0), np.maximum(upper.max(0) - amount, centred))
    # With two levels, one level's band is the mirror of the other's.
    sums = (1 - amount,) * 2 if model.n_proxy == 2 else (1 - model.n_proxy * amount, 1.0)
    if (low > high).any():  # no band meets them all
        sums = (1.0, 0.0)
    names, axes, sizes = ("joint", "share"), "zxywu", (*shape, model.n_classes)
    if model.proxy_affects_outcome:
        names, axes, sizes = ("flow", "arm_share"), "zxwu", (*shape[:2], *sizes[3:])
    return Piece(
        _band_statement(*names),
        {
            "least_rate": Unknown("wu", np.minimum(low, high), np.maximum(low, high)),
            "least_split": Unknown(axes, np.full(sizes, -1.0), fraction(axes, sizes).upper),
        },
        {
            name: Known("u", np.full(model.n_classes, value))
            for name, value in zip(("band", "least_sum", "most_sum"), (amount, *sums), strict=True)
        },
        (Product("least_split", "least_rate", names[1]),),
    )


def named(model: Model, *names: str) -> list[Claim]:
    """The model's claims of some kinds."""
    return [claim for claim in model.claims if claim.name in names]


def pieces(cell_mass: Floats, arm_mass: Floats, model: Model) -> list[Piece]:
    """The constraints of a model that is `in_force`, for arms within ``arm_mass`` (2, x)."""
    found = []
    if claims := named(model, *LINEAR):
        found.append(_linear(claims, cell_mass, arm_mass, model.n_classes))
    if claims := named(model, "outcome"):
        found.append(_outcome_associations(claims, model.n_classes))
    for claim in named(model, "differential"):
        found.append(_max_differential(claim.high, (*cell_mass.shape, model.n_proxy), model))
    return found
