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
    "--prevalence": (Prevalence, ("level",)),
    "--outcome-association": (OutcomeAssociation, ("level", "reference")),
    "--treatment-association": (TreatmentAssociation, ("level",)),
}


def assumptions_from(arguments: Namespace) -> list[Assumption]:
    """Those that the flags state."""
    found = list[Assumption]()
    for flag, words in arguments.assumptions:
        if flag not in _RANGES:
            found.append(MaxDifferential(words))
            continue
        kind, keywords = _RANGES[flag]
        try:
            low, high = map(float, words[:2])
            classes = dict(zip(keywords[: len(words) - 2], words[2:], strict=True))
        except ValueError:
            raise ValueError(
                f"{flag} takes two numbers, and then any {' and '.join(keywords)}; got "
                f"{' '.join(words)!r}."
            ) from None
        found.append(kind(low, high, **classes))
    return found
