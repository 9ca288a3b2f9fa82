"""Which way of fitting the options call for."""

from ..._options.options import Options
from .imputed import ImputedStudy, single_study
from .study import Study


def study_for(options: Options) -> type[Study]:
    """The kind of study."""
    return single_study(options) if options.layout.imputation is None else ImputedStudy
