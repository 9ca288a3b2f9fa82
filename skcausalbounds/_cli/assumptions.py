"""Further assumptions, from flags."""

from argparse import Namespace

from .._options.assumptions import (
    Assumption,
    MaxDifferential,
    OutcomeAssociation,
    Prevalence,
    TreatmentAssociation,
)

_RANGES = {
    "prevalence": (Prevalence, ("level",)),
    "outcome_association": (OutcomeAssociation, ("level", "reference")),
    "treatment_association": (TreatmentAssociation, ("level",)),
}


def assumptions_from(arguments: Namespace) -> list[Assumption]:
    """Those that the flags state."""
    found = []
    for name, (kind, keywords) in _RANGES.items():
        for words in getattr(arguments, name) or ():
            try:
                low, high = map(float, words[:2])
                classes = dict(zip(keywords[: len(words) - 2], words[2:], strict=True))
            except ValueError:
                raise ValueError(
                    f"--{name.replace('_', '-')} takes two numbers, and then any "
                    f"{' and '.join(keywords)}; got {' '.join(words)!r}."
                ) from None
            found.append(kind(low, high, **classes))
    if arguments.max_differential is not None:
        found.append(MaxDifferential(arguments.max_differential))
    return found
