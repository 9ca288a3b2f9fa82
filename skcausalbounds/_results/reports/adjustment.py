"""What a report says of a learner."""

from dataclasses import asdict, replace
from typing import Any

from ..adjustment import matched_on
from ..result import Result
from .blocks import Block, Paragraph, Pictures, Section
from .tables import listing
from .view import View

_AUTO = "penalised logistic regression with splines, and with interactions selected from the data"


def learner_name(result: Result) -> str:
    """As a sentence gives it."""
    name = result.parameters["learner"]
    return _AUTO if name == "auto" else str(name)


def learner_record(result: Result) -> dict[str, Any] | None:
    """The learner and its held-out figures, as plain data."""
    if (learned := result.learned) is None:
        return None
    found, factors = learned.diagnostics, learned.model.factors
    corrections, balance = learned.model.corrections, result.balance
    calibrations = zip(factors, corrections.calibrations if corrections else [], strict=False)
    return {
        "name": result.parameters["learner"],
        "n_folds": len(learned.model.by_fold),
        "losses": [
            {"factor": factor.name, "log_loss": loss, "without_covariates": blind}
            for factor, loss, blind in zip(factors, found.losses, found.blind_losses, strict=False)
            if factor.n_levels > 1
        ],
        "share_clipped": found.clipped,
        "share_moved": learned.moved,
        "overlap": found.overlap,
        "calibrated": [factor.name for factor, own in calibrations if own is not None],
        "balance": None if balance is None else balance.reset_index().to_dict("records"),
        "remaining_bias": found.remaining_bias and asdict(found.remaining_bias),
    }


def _checks(view: View) -> list[Block]:
    result = view.fit
    assert result.learned is not None
    if (found := result.learned.diagnostics.remaining_bias) is None or result.balance is None:
        return []
    sizes = result.balance.abs()
    found = replace(found, covariates=list(map(view.name, found.covariates)))
    verdict, scale = "did not detect any" if not found.failed else "failed", view.units.scale
    return [
        Paragraph(
            f"Balance: the largest standardised mean difference is {sizes['before'].max():.3f} "
            f"before weighting, and {sizes['after'].max():.3f} after, for the term "
            f"{view.term(sizes['after'].idxmax())}."
        ),
        Paragraph(
            f"The test for bias left by the covariates' models {verdict}. Its strongest sign is a "
            f"bias of {scale * found.bias:+.2g}{view.units.points} (standard "
            f"error {scale * found.error:.2g}) from {matched_on(found)}. It "
            "can miss a small or very irregular bias, and cannot see an unmeasured confounder."
        ),
    ]


def learner_section(view: View, pictures: Pictures) -> list[Section]:
    """One section, or none."""
    if (found := learner_record(view.fit)) is None:
        return []
    name = learner_name(view.fit)
    rows = [
        [loss["factor"], f"{loss['log_loss']:.4f}", f"{loss['without_covariates']:.4f}"]
        for loss in found["losses"]
    ]
    blocks: list[Block] = [
        Paragraph(
            "Each observation's probabilities were modelled from its covariates, in "
            f"{found['n_folds']} folds, by "
            f"{name}. So the ends are estimates, which a learner that fits badly can bias. A "
            "log loss that is lower than without the covariates means that they help to predict."
        ),
        *listing(["Factor", "Held-out log loss", "Without covariates"], rows, 1),
        Paragraph(
            "Rows with next to no chance of some treatment, which were clipped: "
            f"{found['share_clipped']:.1%}. Rows whose probabilities "
            f"were moved to fit the assumptions: {found['share_moved']:.1%}."
        ),
    ]
    if found["calibrated"]:
        blocks.append(Paragraph(f"Calibrated on held-out rows: {'; '.join(found['calibrated'])}."))
    return [
        Section(
            "The adjustment and its checks", [*blocks, *_checks(view), *pictures.get("learner", ())]
        )
    ]
