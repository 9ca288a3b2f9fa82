"""What a report says of a learner."""

from typing import Any

from .._result.result import Result
from .blocks import Block, Paragraph, Section
from .tables import listing

_AUTO = "auto (a penalised logistic model of curves, products and boxes found by trees)"


def learner_record(result: Result) -> dict[str, Any] | None:
    """The learner and its held-out figures, as plain data."""
    if (learned := result.learned) is None:
        return None
    found, factors = learned.diagnostics, learned.model.factors
    return {
        "name": result.parameters["learner"],
        "n_folds": len(learned.model.by_fold),
        "losses": [
            {"factor": factor.name, "log_loss": loss, "without_covariates": blind}
            for factor, loss, blind in zip(factors, found.losses, found.blind_losses, strict=False)
        ],
        "share_clipped": found.clipped,
        "share_moved": learned.moved,
        "overlap": found.overlap,
    }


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
    return [Section("Learner", blocks)]
