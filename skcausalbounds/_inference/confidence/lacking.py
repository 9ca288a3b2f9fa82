"""The strata in which an arm may lack a class of the confounder.

The bounds are far wider there than for the tables near by, so a sample's are nearly always too
narrow, and its resamples do not show it. A mixture model (Efron, 2008) gives the chance of it in
each stratum. In a usual arm, the proxy's split varies around that of the other strata. In a lacking
one, it is the nearest split to theirs that can arise without the class. An odd arm may have any
split, so that one which is merely unlike the rest is not taken to lack a class.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, ndtri, softmax, xlogy

from ..._arrays import batches, conditional, divide, some, total
from ..._bounds.problem import BoundsProblem
from ..._data.sampling import Sampling
from ..._model.measurement import Measurement
from ..._model.model import Model
from ..._typing import Bools, Floats, Ints
from ..designs.study import StudyDesign
from .constants import (
    CORRELATION_ODDS,
    CORRELATIONS,
    EM_STEPS,
    SUSPICION,
    UNUSUAL_STRATA,
)

# A split is moved this far inside its limits, so that rounding leaves it there.
_INSIDE = 0.01


def _each_cell(model: Model) -> Measurement:
    """The proxy's bounds (stratum, z, x, y, w, u), with axes of one where they do not differ."""
    own = (each if model.kind_of is None else each[model.kind_of] for each in model.attainable)
    lower, upper = (np.array(each, ndmin=6) for each in own)
    return Measurement("w", lower, upper)


def _classes(counts: Floats, proxy: Measurement) -> Floats:
    """The classes' counts (..., u) that the proxy's suggest."""
    return np.asarray((np.linalg.pinv(proxy.central) @ counts[..., None])[..., 0].clip(0))


def _without(counts: Floats, proxy: Measurement, lacked: Bools) -> Floats:
    """The splits (..., w) nearest those of the counts that can arise with no ``lacked`` class.

    The other classes are in the proportions that the counts suggest.
    """
    classes = _classes(counts, proxy) * ~lacked
    shares = conditional(np.where(some(classes, "u->")[..., None], classes, ~lacked), "u->")
    shares = shares[..., None]
    lower, upper = ((bound @ shares)[..., 0] for bound in (proxy.lower, proxy.upper))
    splits = conditional(counts, "w->").clip(lower, upper)
    short = 1 - total(splits, "w->", keepdims=True)
    room = np.where(short > 0, upper - splits, splits - lower)
    splits = splits + short * conditional(room, "w->")
    return np.asarray(splits + _INSIDE * ((proxy.central @ shares)[..., 0] - splits))


def _effective(rows: Sampling, pattern: str) -> Floats:
    """The rows' table, with each part that the pattern keeps at its size by Kish's formula."""
    return rows.counts * divide(*(total(e, pattern, True) for e in (rows.counts, rows.squares())))


def _lacking(counts: Floats, weighted: Floats, model: Model) -> Floats:
    """The log likelihood (stratum, x, u) of counts without each class, less its constant.

    Cases that were sampled often may still have a class that their arm nearly lacks. So it is as
    likely that only the counts as ``weighted`` to the population show the lack.
    """
    proxy, pooled, found = _each_cell(model), counts.sum(0), []
    usual = np.log(conditional(pooled + 0.5, "w->"))
    for lacked in np.eye(model.n_classes, dtype=bool):
        without = _without(pooled, proxy, lacked)
        ratios = (total(xlogy(e, without) - e * usual, "szxyw->sx") for e in (counts, weighted))
        found.append(np.logaddexp(*ratios) - np.log(2) + total(counts * usual, "szxyw->sx"))
    return np.stack(found, -1)


def _varied(counts: Floats, splits: Floats, correlation: Floats) -> Floats:
    """The log likelihoods (k, stratum, x, 2) of counts (stratum, z, x, y, w), less their constant.

    An arm's total is Dirichlet-multinomial: around its cells' ``splits``, and then uniformly.
    """
    arms = total(counts, "szxyw->sxw", keepdims=True)
    expected = splits * (total(counts, "w->", keepdims=True) + 1e-9)
    mean = conditional(total(expected, "szxyw->sxw", keepdims=True), "w->")
    found, within = [], total(counts * np.log(splits), "szxyw->sx")
    for alpha in (1 / correlation - 1) * mean, np.ones_like(mean):
        by_level = gammaln(alpha + arms) - gammaln(alpha) - arms * np.log(mean)
        size, n_rows = (total(each, "w->", keepdims=True) for each in (alpha, arms))
        parts = by_level, gammaln(size) - gammaln(size + n_rows)
        found.append(within + sum(total(part, "szxyw->sx") for part in parts))
    return np.stack(found, -1)


def _groups(counts: Floats, lacking: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """For each correlation, the chances (k, stratum, x, group) and the log likelihood (k, x).

    The groups are the odd one, and then those without each class. ``lacking`` (stratum, x, u) has
    the latter's log likelihoods. EM starts from the prior, where it stays if the strata are too
    small to tell the groups apart.
    """
    correlation, n_classes = correlation.reshape(-1, 1, 1, 1, 1, 1), lacking.shape[-1]
    sizes = total(counts, "szxyw->sx", keepdims=True)
    effective = counts / (1 + correlation * (sizes - 1).clip(0))
    lacking = np.broadcast_to(lacking, (len(correlation), *lacking.shape))
    prior = np.array([1.0, UNUSUAL_STRATA, *[UNUSUAL_STRATA / n_classes] * n_classes])
    chances = np.eye(len(prior))[0] + np.zeros((*lacking.shape[:-1], 1))
    for _ in range(EM_STEPS):
        shares = conditional(total(chances, "sxu->xu", keepdims=True) + prior, "u->")
        pooled = total(effective * chances[:, :, None, :, None, :1], "szxyw->zxyw", keepdims=True)
        varied = _varied(counts, conditional(pooled + 0.5, "w->"), correlation)
        joint = np.concatenate([varied, lacking], -1) + np.log(shares)
        chances = softmax(joint, -1)
    return chances[..., 1:], total(logsumexp(joint, -1), "sx->x")


class Lacking(NamedTuple):
    """The chance (stratum, x, u) that each arm lacks each class, under a model with one proxy.

    ``odd`` (stratum, x) is the chance that it is unlike the other strata's in some other way.
    """

    chances: Floats
    model: Model
    odd: Floats

    @classmethod
    def of(cls, design: StudyDesign, problem: BoundsProblem) -> "Lacking | None":
        """None where there are no strata to compare, or the table shows the class itself."""
        rows, model = design.sampled, problem.model
        if rows.shape[0] == 1 or model.n_classes == 1 or rows.validated_class is not None:
            return None
        model = model.as_one_proxy().envelope("y" * model.unresolved)
        counts = _effective(rows, "szxyw->szxy")
        lacking = _lacking(counts, _effective(design.weighted, "szxyw->sx"), model)
        found = [
            _groups(counts, lacking, np.array(CORRELATIONS[part]))
            for part in batches(len(CORRELATIONS), counts.size)
        ]
        chances, likelihood = map(np.concatenate, zip(*found, strict=True))
        posterior = softmax(likelihood + np.log(CORRELATION_ODDS)[:, None], 0)
        # An arm needs every class only to stand for the rest of the population.
        matters = some(counts, "szxyw->sx") & (problem.population.sum() > problem.population)
        chances = np.einsum("kx,ksxu,sx->sxu", posterior, chances, matters)
        return cls(chances[..., 1:], model, chances[..., 0])

    def _lots(self, seed: int, numbers: Sequence[int] | Ints) -> Floats:
        """These replicates' uniform draws (replicate, stratum, x), apart from their resamples'."""
        streams = (np.random.default_rng([seed, number, 1]) for number in numbers)
        return np.array([each.random(self.chances.shape[:2]) for each in streams])

    def suspected(self, seed: int, n_replicates: int) -> Bools:
        """The strata (replicate, stratum) to leave unpooled, with all that are drawn as lacking."""
        chances = SUSPICION * self.chances.sum(-1) + self.odd
        return some(self._lots(seed, range(n_replicates)) < chances, "x->")

    def drawn(self, tables: Floats, seed: int, numbers: Sequence[int] | Ints) -> Floats:
        """These replicates' tables, in which each arm lacks each class with its chance."""
        lacked = (self._lots(seed, numbers)[..., None] > self.chances.cumsum(-1)).sum(-1)
        number, stratum, arm = at = np.nonzero(lacked < self.model.n_classes)
        proxy, cells = _each_cell(self.model), tables[number, stratum, :, arm]
        if self.model.lower.ndim > 2:
            shape = *tables.shape[1:], self.model.n_classes
            lower, upper = (np.broadcast_to(each, shape) for each in (proxy.lower, proxy.upper))
            proxy = Measurement("w", lower, upper).at(np.s_[stratum, :, arm])
        is_lacked = np.eye(self.model.n_classes, dtype=bool)[lacked[at], None, None]
        moved = tables.copy()
        splits = _without(cells, proxy, is_lacked)
        moved[number, stratum, :, arm] = splits * total(cells, "w->", keepdims=True)
        return moved

    def _largest_shares(self, rows: Sampling, population: Bools, tail: float) -> Floats:
        """For each arm, an upper limit on each class's share (stratum, x, u) of the population.

        It is Wald's, for the matrix that is least favourable to first order. The arm is suspected
        of lacking the class, and the share exceeds its limit, with a joint chance of ``tail``.
        """
        proxy, inside = _each_cell(self.model), population[:, None, None]
        counts, inverse = rows.counts * inside, np.linalg.pinv(proxy.central)
        law = conditional(counts, "szxyw->s")
        classes = _classes(law, proxy)
        slack = np.abs(inverse) @ (proxy.upper - proxy.lower) @ classes[..., None] / 2
        shares = total(classes, "szxyu->su")
        squares = (inverse - shares[:, None, None, None, :, None]) ** 2
        scatter = total(squares * (rows.squares() * inside)[..., None, :], "szxyuw->su")
        error = divide(np.sqrt(scatter), total(counts, "szxyw->s")[:, None])
        tails = tail / np.clip(SUSPICION * self.chances, 2 * tail, 1.0)
        largest = (shares + total(slack, "szxyuw->su"))[:, None] - ndtri(tails) * error[:, None]
        return np.asarray(largest.clip(max=1))

    def widening(self, rows: Sampling, problem: BoundsProblem, tail: float) -> Floats:
        """How far each end (side, stratum, x, u) of a stratum's ACE moves if the arm lacks a class.

        Nothing is then known of the arm's outcome in that class's share of the population.
        """
        shares = self._largest_shares(rows, problem.population, tail)
        means = conditional(total(rows.counts, "szxyw->xy"), "xy->x") @ problem.scaling.values
        moves = np.sort(problem.contrast * np.array([-means, 1 - means]), 0)
        return problem.scaling.span * np.einsum("ex,sxu->esxu", np.abs(moves), shares)
