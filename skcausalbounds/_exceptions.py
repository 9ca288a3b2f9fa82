"""Errors and warnings that a program may want to catch."""


class IncompatibleBoundsError(ValueError):
    """No distribution of the confounder can produce the data under the stated assumptions."""


class ProjectionWarning(UserWarning):
    """The sample lay outside the model, and the nearest table inside it was used."""


class DirectionWarning(UserWarning):
    """The treated arm, the event or the proxy's order was chosen by the order of its labels."""


class ReliabilityWarning(UserWarning):
    """A figure cannot be trusted: the sample is too thin, or the adjustment failed a check."""
