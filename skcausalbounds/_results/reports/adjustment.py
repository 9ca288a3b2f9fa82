"""What a report says of a learner."""

from dataclasses import asdict
from typing import Any

from ..adjustment import matched_on
from ..result import Result
from .blocks import Block, Paragraph, Section
from .tables import listing

_AUTO = "auto (a penalised logistic model of curves, products and boxes found by trees)"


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


def _checks(result: Result) -> list[Block]:
    assert result.learned is not None
    if (found := result.learned.diagnostics.remaining_bias) is None or result.balance is None:
        return []
    sizes = result.balance.abs()
    verdict = "found none" if not found.failed else "failed"
    return [
        Paragraph(
            f"Balance: the largest standardised mean difference is {sizes['before'].max():.3f} "
            f"before weighting, and {sizes['after'].max():.3f} after, for the term "
            f"{sizes['after'].idxmax()}."
        ),
        Paragraph(
            f"The test for remaining bias {verdict}. Its strongest sign is a bias of "
            f"{found.bias:+.2g} (standard error {found.error:.2g}) from {matched_on(found)}. It "
            "can miss a small or very irregular bias, and cannot see an unmeasured confounder."
        ),
    ]


def learner_section(result: Result) -> list[Section]:
    """One section, or none."""
    if (found := learner_record(result)) is None:
        return []
    name = _AUTO if found["name"] == "auto" else found["name"]
    rows = [
        [loss["factor"], f"{loss['log_loss']:.4f}", f"{loss['without_covariates']:.4f}"]
        for loss in found["losses"]
    ]
    blocks: list[Block] = [
        Paragraph(
            f"Each row's table was learned from its covariates, in {found['n_folds']} folds, by "
            f"{name}. So the ends are estimates, which a learner that fits badly can bias."
        ),
        *listing(["Factor", "Held-out log loss", "Without covariates"], rows, 1),
        Paragraph(
            f"Rows clipped for want of overlap: {found['share_clipped']:.1%}. Rows whose table was "
            f"moved into the model: {found['share_moved']:.1%}."
        ),
    ]
    if found["calibrated"]:
        blocks.append(Paragraph(f"Calibrated on held-out rows: {'; '.join(found['calibrated'])}."))
    return [Section("Learner", [*blocks, *_checks(result)])]
