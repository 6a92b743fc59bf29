"""One table's posterior for any number of features, and its local modes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import Rows, is_sparse
from comorbid.inference.correlated import enumerated
from comorbid.inference.correlated.blocks import arrange
from comorbid.inference.correlated.density import Target, linked
from comorbid.inference.correlated.parameters import (
    Contrasts,
    KernelParameters,
    parameters_of,
)
from comorbid.inference.linked import Evaluation, maximise
from comorbid.inference.metric import Metric
from comorbid.inference.optimum import Optimum, Population
from comorbid.inference.orient import answer_rates, points_down
from comorbid.inference.threads import unlocked_property
from comorbid.model.candidates import Reach, find_candidates
from comorbid.model.enumeration import enumerate_patterns
from comorbid.model.layout import tabulate
from comorbid.model.listed import Groups, evaluation_cost, groups_of
from comorbid.model.patterns import pattern_terms
from comorbid.model.prior import FeaturePrior, flip_rows, prior_terms, thin
from comorbid.model.shrinkage import DEPENDENCE_VARIANCE
from comorbid.model.structure import Structure
from comorbid.numerics.bits import index_patterns, to_bits, to_masks
from comorbid.numerics.linking import Linked

TOLERANCE = 0.01  # of the log posterior, for a step of L-BFGS
_FULL_PRECISION_COST = 1e6  # Costlier tables have larger differences between their modes.
_MOST_EVALUATIONS = 400
_EVALUATIONS_A_LIST = 25
_MOST_LISTS = 6
_LIST_SETTLED = 3.0
_PATTERNS_TO_ORIENT = 48
_MOST_TERMS = 1 << 23  # contrasts × patterns, where all patterns are summed


@dataclass(frozen=True, eq=False)
class Mode(Optimum):
    """One of features alone, whose patterns are summed out by their own kernels."""

    objective: "Objective"
    size: int  # features
    has: Bools  # (patterns, features)
    people: Floats  # (patterns,) expected

    @property
    def parameters(self) -> KernelParameters:
        return self.objective.parameters(self.size)

    @property
    def rows(self) -> Rows:
        return self.objective.rows

    @property
    def is_summed(self) -> bool:
        """Over all patterns. Otherwise they are listed for a search, and drawn for a sampler."""
        return self.n_features <= self.objective.most_summed

    @unlocked_property
    def point(self) -> Contrasts:
        return self.parameters.point(self.position)

    @unlocked_property
    def prevalence(self) -> Floats:
        return self.people @ self.has / self.people.sum()

    @unlocked_property
    def posterior(self) -> tuple[Groups, Floats]:
        """Each row's likely patterns, and its share of each."""
        return self.objective.lists(self.point)[:2]

    @unlocked_property
    def membership(self) -> Floats:
        """(rows, features)"""
        if self.is_summed:
            target = self.objective.density(self.n_features).fixed
            by_place = np.zeros((target.blocks.weights.size, self.n_features))
            linked(target._replace(membership=by_place))(self.position)
            return by_place[target.blocks.place].clip(0, 1)
        lists, shares = self.posterior
        matrix = sparse.csr_array(
            (shares, lists.pattern, np.append(0, lists.end)), (len(lists.end), len(lists.masks))
        )
        return (matrix @ to_bits(lists.masks, self.n_features)).clip(0, 1)

    @property
    def population(self) -> Population:
        design = np.vstack([np.ones(len(self.has)), self.has.T])
        return Population(design, self.people / self.people.sum())

    @unlocked_property
    def wald(self) -> Floats:
        """With the information cut by the doubt about who has each feature."""
        parameters, wald = self.parameters, np.zeros(self.parameters.size)
        if not self.n_features:
            return parameters.by_effect(wald)
        group = np.zeros(parameters.size)
        group[parameters.effect_start] = 1
        for places, information in self.objective.information(self.n_features, self.position)[:-1]:
            np.einsum("bii->bi", information)[:] += parameters.shrinkage.precision[places]
            member = np.cumsum(group[places[0]])
            covariance = np.linalg.inv(information) * (member[:, None] == member)
            effects = self.position[places]
            wald[places] = effects * np.linalg.solve(covariance, effects[..., None])[..., 0]
        return parameters.by_effect(wald) * self.entropy.clip(0)[:, None]

    def moved(self, position: Floats) -> "Mode":
        return self.objective.mode_at(self.n_features, position)

    def refitted(self, rows: Rows) -> "Mode":
        objective = self.objective
        if objective.rows is not rows:
            objective = type(objective)(rows, objective.variance)
        return objective.finished(self)

    @unlocked_property
    def upside_down(self) -> Bools:
        """By what each feature does with the others held fixed, whichever way up those are."""
        if not self.n_features:
            return np.zeros(0, bool)
        rows, layout, masks, people = (
            self.rows,
            self.objective.layout,
            to_masks(self.has),
            self.people,
        )
        if len(masks) > _PATTERNS_TO_ORIENT:
            kept, people = thin(people, _PATTERNS_TO_ORIENT)
            masks = masks[kept]
        bits = 1 << np.arange(self.n_features)[:, None]
        distinct, index = index_patterns(np.concatenate([masks & ~bits, masks | bits], axis=None))
        index = index.reshape(2 * self.n_features, -1)
        index += len(distinct) * np.arange(len(index))[:, None]
        shares = np.bincount(
            index.ravel(), np.tile(people / people.sum(), len(index)), len(index) * len(distinct)
        )
        rates = pattern_terms(self.point.contrasts, distinct, layout.blocks)[0]
        off, on = np.split(layout.by_category(shares.reshape(len(index), -1) @ rates), 2)
        return points_down(on - off, off**2 - on**2, self.prevalence * rows.n_people, rows)


def highest(modes: Iterable[Mode]) -> Mode:
    return max(modes, key=lambda mode: mode.log_density)


def most_summed(n_levels: Ints, rates: Floats) -> int:
    """The most features whose patterns are all summed, in a table with these answers' rates."""
    in_memory = int(np.log2(_MOST_TERMS / max((n_levels - 1).sum(), 1)))
    return 0 if is_sparse(n_levels, rates) else min(enumerated.MOST_FEATURES, in_memory)


class Objective:
    """It counts its work, so that budgets don't depend on the clock."""

    patterns_a_feature = 24  # for the curvature

    def __init__(
        self,
        rows: Rows,
        variance: float | None = None,
        tick: Callable[[], None] = lambda: None,
        moves: tuple[tuple[int, ...], ...] | None = None,
    ) -> None:
        self.moves = moves  # as in `Structure`
        self.rows, self.variance, self.weights, self.tick = rows, variance, rows.weights, tick
        self.kinds = Structure.of(rows, adjacent=True).kinds
        self.layout, self.table = tabulate(rows)
        self.blocks = arrange(self.table, self.weights)
        self._given = rows.answer_counts[self.layout.category[self.layout.n_items :]]
        self._parameters: dict[int, KernelParameters] = {}
        self._densities: dict[int, Linked] = {}
        self.work = 0.0
        rates = answer_rates(rows)
        self.is_sparse = is_sparse(rows.n_levels, rates)
        self.most_summed = most_summed(rows.n_levels, rates)

    def parameters(self, n_features: int) -> KernelParameters:
        if n_features not in self._parameters:
            structure = Structure.of(
                self.rows, n_features=n_features, moves=self.moves, adjacent=True
            )
            self._parameters[n_features] = parameters_of(structure, self.layout, self.variance)
        return self._parameters[n_features]

    def density(self, n_features: int, lists: Groups | None = None) -> Linked:
        """It gives a position's `Evaluation`."""
        if lists is None and n_features in self._densities:
            return self._densities[n_features]
        parameters = self.parameters(n_features)
        masks = np.arange(1 << n_features) if lists is None else lists.masks
        data = self.table, self.blocks, np.empty((0, 0)), self._given, masks, lists
        density = linked(Target(*data, n_features, parameters.expansion, parameters.shrinkage))
        return self._densities.setdefault(n_features, density) if lists is None else density

    def cost(self, n_features: int, lists: Groups | None = None) -> float:
        """Roughly the nanoseconds of one evaluation, from sizes alone, so it never varies."""
        if lists is not None:
            return evaluation_cost(self.table, lists) + 4.0 * n_features * len(lists.masks)
        if self.is_sparse:
            return (
                len(self.weights) * (60.0 + 10 * n_features) + 500 * len(self._given) * n_features
            )
        passes = len(self.weights) + len(self.table.missing) + 2 * len(self.layout.item)
        by_row = 30 * len(self.weights) + 3 * len(self.table.answers)
        return 5000 + by_row + 0.5 * passes * (1 << min(n_features, enumerated.MOST_FEATURES + 1))

    def lists(self, point: Contrasts) -> tuple[Groups, Floats, float]:
        """Each row's likely patterns, its share of each, and the log-likelihood."""
        if point.prior.n_features <= self.most_summed:
            found = enumerate_patterns(self.table, point.contrasts, point.prior, 5.0)
        else:
            found = find_candidates(self.table, point.contrasts, point.prior, Reach(4.0, 64, 12))
        lists = groups_of(self.table, found)._replace(people=self.weights)
        totals = np.add.reduceat(found.posterior, lists.begin)
        shares = found.posterior / np.repeat(totals, lists.end - lists.begin)
        return lists, shares, float(found.log_likelihood @ self.weights)

    def information(self, n_features: int, position: Floats) -> list[tuple[Ints, Floats]]:
        """`Parameters.information` for the patterns that the prior expects."""
        parameters, most = self.parameters(n_features), self.patterns_a_feature * max(n_features, 3)
        coefficients = parameters.point(position).prior.coefficients
        if n_features > self.most_summed:
            has, chance = FeaturePrior(coefficients).support(2 * most)
        else:
            masks = np.arange(1 << n_features)
            chance = np.exp(prior_terms(coefficients, masks)[0])
            if len(masks) > most:
                masks, chance = thin(chance, most)
            has = to_bits(masks, n_features)
        people = chance * self.weights.sum()
        return list(parameters.information(position, has, people, self.rows.answered))

    def metric(self, n_features: int, positions: Floats) -> Metric:
        """For a position, or the middle of several. With it, L-BFGS sets out as EM would."""
        blocks = self.information(
            n_features, positions.mean(axis=0) if positions.ndim > 1 else positions
        )
        self.work += sum(1e6 + 0.5 * block.size * block.shape[1] for _, block in blocks)
        return metric_of(blocks, self.parameters(n_features).prior_precision(positions))

    def featureless(self) -> Mode:
        intercept = self.layout.contrasts(np.log(self.rows.answer_counts[None] + 0.5))
        start = Contrasts(intercept, FeaturePrior.independent(np.empty(0)))
        return self.mode_at(0, self.optimise(start).position)

    def adopted(self, mode: Mode) -> Contrasts:
        """A mode of other people's answers, which may have other references, as a start."""
        return Contrasts(self.layout.contrasts(mode.weights), mode.point.prior)

    def finished(self, mode: Mode) -> Mode:
        """A search's mode, perhaps of a sample of these people, as the sampler is to have it."""
        return mode if mode.rows is self.rows else self.optimise(self.adopted(mode))

    def mode_at(self, n_features: int, position: Floats) -> Mode:
        lists = None
        if n_features > self.most_summed:
            lists, shares, log_likelihood = self.lists(self.parameters(n_features).point(position))
        density = self.density(n_features, lists)
        here = density(position)
        if lists is None:
            log_likelihood = here.log_likelihood
        log_density = here.log_density - here.log_likelihood + log_likelihood
        has = to_bits(density.fixed.masks, n_features)
        mode = Mode(position, log_density, log_likelihood, self, n_features, has, here.people)
        if lists is not None:
            vars(mode)["posterior"] = lists, shares
        return mode

    def optimise(
        self, point: Contrasts, to_beat: float = -np.inf, tolerance: float = TOLERANCE
    ) -> Mode:
        """The nearest optimum. It gives up early when it won't reach `to_beat`."""
        n_features = point.prior.n_features
        position = self.parameters(n_features).position(point)
        tolerance *= np.clip(self.cost(n_features) / _FULL_PRECISION_COST, 1, 5)
        if n_features <= self.most_summed:
            for most in (60, _MOST_EVALUATIONS):  # The metric is renewed once, nearer the top.
                position, here, spent = self._ascend(
                    position, n_features, None, most, tolerance, to_beat
                )
                if spent < most:
                    break
            has = to_bits(np.arange(1 << n_features), n_features)
            return Mode(
                position, here.log_density, here.log_likelihood, self, n_features, has, here.people
            )
        mode = self.mode_at(n_features, position)
        for _ in range(_MOST_LISTS):
            limits = _EVALUATIONS_A_LIST, 10 * tolerance, -np.inf
            position = self._ascend(mode.position, n_features, mode.posterior[0], *limits)[0]
            before, mode = mode, self.mode_at(n_features, position)
            gain = mode.log_density - before.log_density
            if gain < _LIST_SETTLED or mode.log_density + gain < to_beat:
                break
        return mode

    def upright(self, mode: Mode) -> Mode:
        """The same model with its features the right way up. Its priors differ a little."""
        upside_down = mode.upside_down
        if not upside_down.any():
            return mode
        contrasts = flip_rows(mode.point.contrasts, upside_down)
        point = Contrasts(contrasts, mode.point.prior.flipped(upside_down))
        return replace(mode, position=mode.parameters.position(point), has=mode.has ^ upside_down)

    def polished(self, mode: Mode, tolerance: float = TOLERANCE, may_repeat: bool = True) -> Mode:
        """A rough mode made exact, upright, and with the commonest feature first."""
        turned = self.upright(mode)
        if mode.is_summed or turned is not mode:
            order, point = np.argsort(-turned.prevalence, kind="stable"), turned.point
            if (np.diff(order) < 0).any():
                prior = fitted_prior(turned.has[:, order], turned.people)
                point = Contrasts(point.contrasts[np.append(0, 1 + order)], prior)
            mode = self.optimise(point, tolerance=tolerance)
        if may_repeat and mode.is_summed and mode.upside_down.any():  # The rough one misled.
            return self.polished(mode, tolerance, may_repeat=False)
        # By the one route that a resumed search takes too, so that the two agree to the bit.
        return self.mode_at(mode.n_features, mode.position) if mode.is_summed else mode

    def _ascend(
        self, position: Floats, n_features: int, lists: Groups | None, *limits: Any
    ) -> tuple[Floats, Evaluation, int]:
        self.tick()
        density, metric = self.density(n_features, lists), self.metric(n_features, position)
        position, here, spent = maximise(density.packed, position, metric, *limits)
        self.work += (spent + (0 if lists is None else 25)) * self.cost(n_features, lists)
        return position, here, spent


def metric_of(information: list[tuple[Ints, Floats]], precision: Floats) -> Metric:
    blocks = [matrices.copy() for _, matrices in information]
    for (places, _), matrices in zip(information, blocks, strict=True):
        np.einsum("bii->bi", matrices)[:] += precision[places] + 0.1
    return Metric.of_blocks(blocks)


def fitted_prior(has: Bools, people: Floats) -> FeaturePrior:
    """A start for L-BFGS, so a sample of the patterns will do."""
    most = 64 * max(has.shape[1], 1)
    if len(has) > most:
        kept, people = thin(people, most)
        has = has[kept]
    return FeaturePrior.fitted(has, people, DEPENDENCE_VARIANCE)
