"""A result as a reader sees it: under their own names for things, and in their units."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from ..._arguments import check_number
from ..._data.labels import free_name, truth_of
from ..._data.layout import CountTable, Layout, Recorded
from ..._data.levels import preview
from .. import wording
from ..imputed import ImputedResult
from ..main_table import main_table
from ..result import Result
from ..units import PERCENT, PLAIN, RATIO, Units

#: The key of the labels that names the hidden confounder, and its name if no column records it.
CONFOUNDER, HIDDEN = "confounder", "hidden confounder"
_SINGLE = "treatment outcome proxy exposure_proxy confounder follow_up imputation".split()  # noqa: SIM905


def _texts(given: Any, argument: str, known: list[Hashable]) -> dict[Hashable, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(
        isinstance(text, str) and text.strip() for text in given.values()
    ):
        raise ValueError(f"{argument} must be a dict from column names to text; got {given!r}.")
    if unknown := [name for name in given if name not in known]:
        raise ValueError(
            f"{argument} names {unknown[0]!r}, which is not one of {preview(known, 20)}. Correct "
            "it, or leave it out."
        )
    return dict(given)


def check_presentation(
    layout: Layout, others: list[Hashable], labels: Any, digits: Any, sources: Any
) -> tuple[dict[Hashable, str], int | None, dict[Hashable, str]]:
    """Check a report's arguments. The frame's ``others`` columns may have labels too."""
    if digits is not None:
        check_number("digits", digits, 0, 10, whole=True)
    used = [name for _, name in layout.roles]
    used += [each.of for each in layout.further if each.of is not None]
    known = list(dict.fromkeys([*used, CONFOUNDER, *others]))
    found = _texts(labels, "labels", known)
    shown = [found.get(name, str(name)) for name in dict.fromkeys(used)]
    if CONFOUNDER in found and CONFOUNDER not in used and layout.confounder is None:
        shown.append(found[CONFOUNDER])
    if twice := [text for text in shown if shown.count(text) > 1]:
        raise ValueError(f"labels gives two things the name {twice[0]!r}. Give each its own.")
    return found, digits, _texts(sources, "sources", known)


@dataclass(frozen=True)
class View:
    """Only a report that ``is_whole`` searches further, and gives risks in percent.

    Attributes
    ----------
    fit : Result
        Under its own column names, as the cautions and any code must have them.
    """

    fit: Result
    labels: Mapping[Hashable, str] = field(default_factory=dict)
    digits: int | None = None
    sources: Mapping[Hashable, str] = field(default_factory=dict)
    is_whole: bool = True

    def name(self, column: Any) -> Any:
        """A column's label."""
        if column is not None and column == self.fit.table.layout.confounder:
            return self.labels.get(column, self.labels.get(CONFOUNDER, column))
        return self.labels.get(column, column)

    def _layout(self, layout: Layout) -> Layout:
        names = {role: self.name(getattr(layout, role)) for role in _SINGLE}
        for role in ("covariates", "learned", "subgroups"):
            names[role] = tuple(map(self.name, getattr(layout, role)))
        names["further"] = [
            each._replace(**{k: self.name(getattr(each, k)) for k in ("column", "validated", "of")})
            for each in layout.further
        ]
        found = replace(layout, **names)
        is_record = len(set(self.fit.options.bounds.lower.shape[-2:])) == 1
        own = self.labels.get(CONFOUNDER, f"true {found.proxy}" if is_record else HIDDEN)
        return replace(found, hidden_name=free_name(own, [name for _, name in found.roles]))

    def _table(self, table: CountTable) -> CountTable:
        return replace(
            table,
            layout=self._layout(table.layout),
            subgroups=[each._replace(column=self.name(each.column)) for each in table.subgroups],
            scores=tuple(map(self.name, table.scores)),
        )

    def _renamed(self, fit: Result) -> Result:
        first, *further = (
            e._replace(by=tuple(map(self.name, e.by))) for e in fit.options.accuracies
        )
        layout = self._layout(fit.options.layout)
        found = replace(
            fit,
            options=replace(fit.options, layout=layout, bounds=first, further_bounds=further),
            table=self._table(fit.table),
            checked=fit.checked and self._table(fit.checked),
        )
        if isinstance(found, ImputedResult):
            found = replace(found, imputations=list(map(self._renamed, found.imputations)))
        return found.sharing_answers_with(fit)

    @cached_property
    def result(self) -> Result:
        """The fit, under the labels."""
        return self._renamed(self.fit)

    @cached_property
    def _main_table(self) -> tuple[pd.DataFrame, list[Warning]]:
        return main_table(self.fit, self.is_whole)

    @property
    def results(self) -> pd.DataFrame:
        return self._main_table[0]

    @property
    def ratio_cautions(self) -> list[Warning]:
        """Those of the ratios' own searches."""
        return self._main_table[1]

    @property
    def units(self) -> Units:
        """Those of the ACE in a table."""
        return wording.units_of(self.fit).fixed(self.digits) if self.is_whole else PLAIN

    @property
    def chances(self) -> Units:
        return PERCENT.fixed(self.digits) if self.is_whole else PLAIN

    @property
    def ratios(self) -> Units:
        return RATIO.fixed(self.digits)

    @property
    def unit(self) -> str:
        """What follows the ACE's name in a heading."""
        if self.fit.table.outcome.event is None:
            return ""
        return " (percentage points)" if self.is_whole else " (proportion)"

    def truth(self, recorded: Recorded) -> str:
        """What a column of `result` measures, as a sentence names it."""
        name = truth_of(self.result.table, recorded)
        return f"the {name}" if name in (HIDDEN, *self._true_values) else name

    @property
    def _true_values(self) -> list[str]:
        return [f"true {each.column}" for each in self.result.table.layout.measurements]

    def is_record(self, recorded: Recorded) -> bool:
        """Whether what a column measures has no name but the column's own true value."""
        return self.truth(recorded) == f"the true {recorded.column}"

    def source(self, column: Any) -> str | None:
        """The citation for the accuracy of a column of `result`."""
        own = {self.name(name): text for name, text in self.sources.items() if name != CONFOUNDER}
        is_proxy = column == self.result.table.layout.proxy
        return own.get(column, self.sources.get(CONFOUNDER) if is_proxy else None)

    def term(self, term: Any) -> str:
        """A term that begins with a column's name, such as ``age (squared)``."""
        text = str(term)
        for name in sorted(self.labels, key=lambda own: -len(str(own))):
            if text == str(name) or text.startswith((f"{name}=", f"{name} (")):
                return self.labels[name] + text.removeprefix(str(name))
        return text
