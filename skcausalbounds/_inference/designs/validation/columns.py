"""Which of a table's axes were validated. Together they play the part of a proxy and its class."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._arrays import divide
from ...._data.layout import Layout
from ...._model.measurement import Measurement, together, true_sizes
from ...._model.model import Model
from ...._typing import Floats, Ints


def validated_in(layout: Layout) -> tuple[int, ...]:
    """The numbers of the measurements that have validated rows."""
    return tuple(k for k, each in enumerate(layout.measurements) if each.validated is not None)


@dataclass(frozen=True)
class ValidatedColumns:
    """Some of a stated model's measurements, by their ``numbers``.

    A *gathered* table has the axes (x, y, p, r) in place of (x, y, w). Here ``r`` runs through the
    validated columns' recorded levels, and ``p`` through the other proxies'. A validated ``x`` or
    ``y`` has length one.
    """

    model: Model
    numbers: tuple[int, ...]

    @cached_property
    def _own(self) -> list[Measurement]:
        return [self.model.measurements[k] for k in self.numbers]

    @cached_property
    def _axes(self) -> list[int]:
        """Their places among (x, y, each proxy)."""
        pairs = zip(self.numbers, self._own, strict=True)
        return [2 + k if each.axis == "w" else "xy".index(each.axis) for k, each in pairs]

    @property
    def n_true(self) -> int:
        """The combinations of their true levels."""
        return math.prod(true_sizes(self._own).values())

    def _by_proxy(self, array: Floats, first: int) -> Floats:
        """With an axis for each proxy, where the axes (x, y, w) begin at ``first``."""
        sizes = (each.n_recorded for each in self.model.proxies)
        return array.reshape(*array.shape[: first + 2], *sizes, *array.shape[first + 3 :])

    def gather(self, array: Floats, n_last: int = 0) -> Floats:
        """From (..., x, y, w), with ``n_last`` more axes after those."""
        first, n_recorded = array.ndim - 3 - n_last, math.prod(e.n_recorded for e in self._own)
        split = self._by_proxy(array, first)
        ends = range(split.ndim - n_last - len(self._axes), split.ndim - n_last)
        moved = np.moveaxis(split, [first + axis for axis in self._axes], list(ends))
        cells = (1 if axis in self._axes else array.shape[first + axis] for axis in (0, 1))
        return moved.reshape(
            *array.shape[:first], *cells, -1, n_recorded, *array.shape[first + 3 :]
        )

    def places(self, shape: tuple[int, ...]) -> tuple[Ints, Ints, Ints]:
        """For each entry (x, y, w): its flat gathered cell (x, y, p), its ``p`` and its ``r``."""
        gathered = self.gather(np.arange(math.prod(shape)).reshape(shape))
        cell, recorded = np.divmod(np.argsort(gathered.ravel()).reshape(shape), gathered.shape[-1])
        return cell, cell % gathered.shape[-2], recorded

    def scatter(self, cells: Floats, mass: Floats) -> Floats:
        """From cells (..., x, y, p, label), the table with labels in `Model.labelled`'s form.

        The model ignores a validated treatment's or outcome's recorded level. The rows still have
        one, so each cell is shared out among those levels as their ``mass`` (..., x, y, w) is.
        """
        first = mass.ndim - 3
        kept = self._by_proxy(mass, first).sum(tuple(first + a for a in self._axes if a >= 2))
        kept = kept.reshape(*mass.shape[:-1], -1)
        whole = kept.sum(tuple(first + a for a in self._axes if a < 2), keepdims=True)
        return (cells * divide(kept, whole)[..., None]).reshape(*mass.shape[:-1], -1)

    def each_cell(self, shape: tuple[int, ...], strata: slice = slice(None)) -> Model:
        """Bounds on ``r`` given the true levels, in the flat cells (stratum, z, x, y, p)."""
        own = self.model.only(strata).measured_by([Measurement("w", *together(self._own))])
        return own.each_cell(shape[:-1]).cells_at(np.arange(math.prod(shape)) // shape[-1])

    def search_model(self, model: Model) -> Model:
        """The model of the table with labels. A validated confounder becomes its own proxy."""
        if model.has_one_measurement:  # the proxy is then the class or "unknown", open to anyone
            shown = np.vstack([np.eye(model.n_classes), np.ones(model.n_classes)])
            return replace(model, name="differential", lower=0 * shown, upper=shown, kind_of=None)
        kept, labelled = list[Measurement](), dict[tuple[str, int], int]()
        for k, each in enumerate(model.measurements):
            if k not in self.numbers:
                kept.append(each)
            elif each.axis != "w":
                labelled[each.truth] = "xy".index(each.axis)
            elif each.truth not in labelled:
                labelled[each.truth] = 2 + len(kept)
                kept.append(replace(each, lower=np.eye(each.n_true), upper=np.eye(each.n_true)))
        return replace(model.measured_by(kept), labelled=tuple(labelled.values()))
