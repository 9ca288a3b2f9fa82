"""The frame that a learner is given in place of the user's covariates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.covariates import Covariate
from .sites import Sites


@dataclass(frozen=True)
class Inputs:
    """How each covariate is read, and the ``form`` in which the learner takes them.

    Attributes
    ----------
    form : str
        In "read", quantities are numbers, ordered levels are ranks, and sites are their arms'
        log-odds. "encodable" differs in leaving ordered levels to a pipeline's own encoder.
        "stored" is the user's own columns, and "numeric" has indicators for labels, under names
        that any library accepts.
    """

    covariates: list[Covariate]
    sites: list[Sites]
    form: str = "read"

    def _columns(self, covariate: Covariate, column: pd.Series) -> Iterator[Any]:
        sites = next((s for s in self.sites if s.covariate.name == covariate.name), None)
        is_number = column.dtype.kind in "iufb" and not isinstance(column.dtype, pd.ArrowDtype)
        if sites is not None:
            yield from sites.log_odds[covariate.codes(column)].T
        elif self.form == "numeric" and covariate.is_labels:
            codes = covariate.codes(column)
            yield from (1.0 * (codes == level) for level in range(len(covariate.levels)))
        elif self.form == "numeric":
            yield covariate.values(column)
        elif covariate.is_labels and is_number:
            yield pd.Categorical(column)
        elif covariate.is_labels or (covariate.ordered and self.form == "encodable"):
            yield column.array
        else:
            is_as_read = (
                is_number and covariate.spelling and covariate.spelling.quantity == "number"
            )
            yield column.array if is_as_read else covariate.values(column)

    def frame(self, stored: pd.DataFrame) -> pd.DataFrame:
        """For the user's columns, in the order of ``covariates``."""
        if self.form == "stored":
            return stored
        columns = {
            covariate.name if number == 0 else f"{covariate.name} ({number + 1})": values
            for covariate, (_, column) in zip(self.covariates, stored.items(), strict=True)
            for number, values in enumerate(self._columns(covariate, column))
        }
        frame = pd.DataFrame(columns, index=np.arange(len(stored)))
        return (
            frame.set_axis([f"c{i}" for i in range(frame.shape[1])], axis=1)
            if self.form == "numeric"
            else frame
        )
