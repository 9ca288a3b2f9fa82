"""Which way of fitting the options call for."""

from ..._options.options import Options
from .learned import LearnedStudy
from .strata import StratifiedStudy
from .study import Study


def study_for(options: Options) -> type[Study]:
    """The kind of study."""
    return StratifiedStudy if options.learner is None else LearnedStudy
