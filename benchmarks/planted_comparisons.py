"""Synthetic groups, waves and new samples whose true prevalences and transitions are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

ITEMS_A_FEATURE = 6
_NODES, _MASS = np.polynomial.hermite_e.hermegauss(21)
PATTERNS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


@dataclass(frozen=True)
class Plan:
    """Two features, each behind six yes-or-no items of its own. The first is the commoner."""

    n_people: int = 2000
    effect: float = 2.0  # log odds ratio. Here an answer's rate goes from 18% to 62%.
    n_clusters: int = 0  # Their log odds of every feature have a standard deviation of 0.5.
    is_weighted: bool = False  # People with the first feature at first are oversampled.

    def people(self, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        """Their design, and their clusters' shifts. Twice as many if some are yet to be chosen."""
        n_drawn = self.n_people * (1 + self.is_weighted)
        table = pd.DataFrame({"id": np.arange(n_drawn)})
        if not self.n_clusters:
            return table, np.zeros(n_drawn)
        table["cluster"] = rng.integers(self.n_clusters, size=n_drawn)
        return table, 0.5 * rng.normal(size=self.n_clusters)[table["cluster"]]

    def sampled(self, table: pd.DataFrame, has: np.ndarray, rng: np.random.Generator) -> pd.Series:
        """Who is in the sample. It adds their weights to `table`."""
        chance = np.where(has[:, 0], 0.7, 0.4) if self.is_weighted else np.ones(len(has))
        if self.is_weighted:
            table["weight"] = 1 / chance
        return table["id"][rng.random(len(has)) < chance]

    def answers(
        self, has: np.ndarray, rng: np.random.Generator, shift: np.ndarray | float = 0.0
    ) -> pd.DataFrame:
        """`shift` is added to the first item's log odds."""
        log_odds = -1.5 + self.effect * has.repeat(ITEMS_A_FEATURE, axis=1)
        log_odds[:, 0] += shift
        names = [f"{feature}{at + 1}" for feature in "ab" for at in range(ITEMS_A_FEATURE)]
        return pd.DataFrame(1 * (rng.random(log_odds.shape) < expit(log_odds)), columns=names)

    def averaged(self, chances: np.ndarray) -> np.ndarray:
        """Over the clusters, for an array whose first axis is that of `shifts`."""
        return np.tensordot(_MASS / _MASS.sum(), chances, 1)

    @property
    def shifts(self) -> np.ndarray:
        return 0.5 * _NODES * bool(self.n_clusters)

    @property
    def options(self) -> dict[str, str]:
        wanted = {"clusters": self.n_clusters, "weights": self.is_weighted}
        return {name: name[:-1] for name, is_wanted in wanted.items() if is_wanted}


def _chances(first: np.ndarray, second: np.ndarray, together: float = 1.0) -> np.ndarray:
    """(..., patterns) from the features' log odds. The first adds `together` to the second's."""
    a = expit(first)[..., None]
    b = expit(second[..., None] + together * PATTERNS[:, 0])
    return np.where(PATTERNS[:, 0], a, 1 - a) * np.where(PATTERNS[:, 1], b, 1 - b)


def _drawn(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return PATTERNS[(rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)]


def _at_first(shift: np.ndarray, group: np.ndarray | int = 0) -> np.ndarray:
    return _chances(-0.6 + 0.7 * group + shift, -1.7 + 0.3 * group + shift)


def _at_next(before: np.ndarray, shift: np.ndarray, exposed: np.ndarray | int = 0) -> np.ndarray:
    """The first feature adds 0.8 to the log odds of the second's onset, and exposure to its own."""
    a, b = before[..., 0], before[..., 1]
    first = np.where(a, 1.0, -1.6 + 0.8 * exposed)
    return _chances(first + shift, np.where(b, 0.3, -2.4 + 0.8 * a) + shift, 0.6)


def groups_table(plan: Plan, seed: int, item_shift: float = 0.0) -> pd.DataFrame:
    rng = np.random.default_rng([seed, 1])
    table, shift = plan.people(rng)
    group = rng.integers(2, size=len(table))
    has = _drawn(_at_first(shift, group), rng)
    kept = plan.sampled(table, has, rng)
    table["group"] = np.array(["first", "second"])[group]
    return table.join(plan.answers(has, rng, item_shift * group)).loc[kept]


def true_groups(plan: Plan) -> np.ndarray:
    """(features, groups)"""
    return np.transpose([plan.averaged(_at_first(plan.shifts, g)) @ PATTERNS for g in (0, 1)])


def waves_table(
    plan: Plan, seed: int, n_waves: int = 3, item_shift: float = 0.0, is_exposed: bool = False
) -> pd.DataFrame:
    """Each yes at a wave makes it likelier that the person never comes back."""
    rng = np.random.default_rng([seed, 2])
    table, shift = plan.people(rng)
    has, stays, waves = _drawn(_at_first(shift), rng), np.ones(len(table), bool), []
    kept, exposed = plan.sampled(table, has, rng), rng.integers(2, size=len(table)) * is_exposed
    if is_exposed:
        table["exposed"] = exposed
    for wave in range(n_waves):
        answers = plan.answers(has, rng, item_shift * (wave > 0))
        waves.append(table.assign(wave=wave + 1).join(answers)[stays])
        stays = stays & (rng.random(len(table)) > expit(-3 + 0.4 * answers.sum(axis=1).to_numpy()))
        has = _drawn(_at_next(has, shift, exposed), rng)
    stacked = pd.concat(waves)
    return stacked[stacked["id"].isin(kept)].reset_index(drop=True)


def true_waves(plan: Plan, n_waves: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Prevalences (features, waves), and (features, moves, onset then persistence)."""
    shares, moving = _at_first(plan.shifts), _at_next(PATTERNS, plan.shifts[:, None])
    prevalences, rates = [plan.averaged(shares) @ PATTERNS], []
    for _ in range(n_waves - 1):
        flows = shares[:, :, None] * moving
        shares, flow = flows.sum(axis=1), plan.averaged(flows)
        prevalences.append(flow.sum(axis=0) @ PATTERNS)
        sides = (1 - PATTERNS, PATTERNS)
        rates.append([(flow @ PATTERNS * s).sum(axis=0) / (flow.sum(axis=1) @ s) for s in sides])
    return np.transpose(prevalences), np.transpose(rates, (2, 0, 1))
