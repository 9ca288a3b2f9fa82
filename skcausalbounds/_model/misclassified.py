"""A misclassified outcome or treatment: the proxy's constraints, along another axis.

The errors are undone in turn. The proxies' give each recorded cell's split by class. The outcome's
error is then bounded in each cell of the recorded treatment and the class, and the treatment's in
each cell of the true outcome and the class. A mixture of matrices within the bounds is within them,
so this chain holds whenever each accuracy holds whatever the true values and the other errors.

In a step, ``w`` is the recorded level, and the measurement's own axis is the true one.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from .differential import reach, subsets
from .measurement import Measurement, by_group
from .statement import ConstraintBlock, Constraints, Names, Product, Unknown, fraction

# Above this many levels, the joint split takes fewer rows than the subsets do.
_MAX_SUBSET_LEVELS = 5


class Step(NamedTuple):
    """The names of the tables ``[zxyu]`` before and after one error is undone.

    ``weight`` names any factor that puts the first in the second's unit.
    """

    axis: str
    before: str
    after: str
    weight: str | None = None


def _undone(s: Names, step: Step, form: str) -> Constraints:
    axis, true = step.axis, s[step.after]
    recorded = s[step.before] if step.weight is None else s[step.before] * s[step.weight]
    recorded = recorded.renamed(axis, "w")
    if form == "subsets":
        seen = recorded.constant("sw", subsets(recorded.sizes["w"])).sum("w")
        reached = (s[f"{axis}_reach"] * true).sum(axis)
        return [true.sum(axis).equals(recorded.sum("w")), reached >= seen]
    joint = s[f"{axis}_joint"]
    margins = [joint.sum(axis).equals(recorded), joint.sum("w").equals(true)]
    if form == "matrix":
        return [*margins, s[f"{axis}_matrix"].sum("w").equals(1)]
    return [*margins, joint >= s[f"{axis}_lower"] * true, joint <= s[f"{axis}_upper"] * true]


@cache
def _statement(step: Step, form: str) -> partial[Constraints]:
    return partial(_undone, step=step, form=form)


def block(
    measurement: Measurement, step: Step, shape: tuple[int, ...], is_shared: bool
) -> ConstraintBlock:
    """One step, for tables of shape (z, x, y, u). With ``is_shared``, a group has one matrix."""
    axis, n_levels = step.axis, measurement.n_true
    unknowns = {} if step.after == "share" else {step.after: fraction("zxyu", shape)}
    if not is_shared and 2 <= n_levels <= _MAX_SUBSET_LEVELS:
        knowns = {f"{axis}_reach": by_group(f"s{axis}", reach(measurement) + 1e-15)}
        return ConstraintBlock(_statement(step, "subsets"), unknowns, knowns)
    unknowns[f"{axis}_joint"] = fraction("zxyuw", (*shape, n_levels))
    lower, upper = (by_group(f"w{axis}", bound) for bound in measurement.attainable)
    if not is_shared:
        knowns = {f"{axis}_lower": lower, f"{axis}_upper": upper}
        return ConstraintBlock(_statement(step, "joint"), unknowns, knowns)
    unknowns[f"{axis}_matrix"] = Unknown(lower.axes, lower.value, upper.value)
    product = Product(f"{axis}_joint", f"{axis}_matrix", step.after)
    return ConstraintBlock(_statement(step, "matrix"), unknowns, {}, (product,))


def unit_of(cell_mass: Floats, axes: str) -> Floats:
    """The most that each true cell (z, x, y) can weigh, where mass moves along those axes."""
    along = tuple("zxy".index(axis) for axis in axes)
    return np.ones_like(cell_mass) * cell_mass.sum(along, keepdims=True)
