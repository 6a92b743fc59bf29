"""From the searches' own paths to the best solution for each number of features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from comorbid.inference.correlated import moves
from comorbid.inference.correlated.objective import Mode, density_of
from comorbid.inference.correlated.search import SAME, Search, is_cheap
from comorbid.inference.correlated.selection import assess, chosen_size
from comorbid.inference.threads import Map
from comorbid.settings import MOST_SEARCHED, Settings

_LAST_TRIES = 3  # at one more feature


class Pool(NamedTuple):
    paths: list[list[Mode]]  # each search's best mode for 0, 1, 2, … features
    best: list[Mode]
    rivals: list[Mode]  # close modes that were met only here


def pool(paths: list[list[Mode]], settings: Settings, map_: Map = map) -> Pool:
    """Searches of a small table mostly end alike, and would then repeat each other's moves.

    So they are brief. The best one goes on here, and any that it leaves behind may catch up.
    """
    best = _best_of(paths, settings)
    objective, size = best[0].objective, _size(best, settings)
    if not (size and is_cheap(objective, size)):
        return Pool(paths, best, [])
    leader = int(np.argmax([path[min(size, len(path) - 1)].log_density for path in paths]))
    rng = np.random.default_rng([settings.seed, leader, 7])
    led, rivals = Search([objective], settings).lead(paths[leader], rng)
    paths = [*paths[:leader], led, *paths[leader + 1 :]]
    best = _best_of([*paths, best], settings)
    chosen = best[_size(best, settings)]

    def caught_up(start: int) -> list[Mode]:
        rng = np.random.default_rng([settings.seed, start, 6])
        return Search([objective], settings).catch_up(paths[start], chosen, rng)

    if is_cheap(objective, chosen.n_features):
        paths = list(map_(caught_up, range(len(paths))))
    return Pool(paths, _best_of([*paths, best], settings), rivals)


def _size(best: Sequence[Mode], settings: Settings) -> int:
    if settings.n_features is not None:
        return min(settings.n_features, len(best) - 1)
    return chosen_size([assess(mode) for mode in best], settings)


def _best_of(paths: Sequence[Sequence[Mode]], settings: Settings) -> list[Mode]:
    """For 0, 1, 2, … features, the best mode that any start found.

    The choice rests on what one more feature gains. So if no start went on from the chosen
    solution, it is grown here: what others grew from worse would pass for an abrupt end.
    """
    best = [
        max((path[size] for path in paths if size < len(path)), key=density_of)
        for size in range(max(map(len, paths)))
    ]
    rng, tried = np.random.default_rng([settings.seed, 0, 2]), set()
    while settings.n_features is None:
        size = _size(best, settings)
        ends = [path for path in paths if size + 1 < len(path)]
        is_grown = any(path[size].log_density > best[size].log_density - SAME for path in ends)
        if is_grown or size in tried or size == MOST_SEARCHED or not len(best[0].position):
            break
        tried.add(size)
        objective = best[size].objective
        found = map(objective.optimise, moves.Growth(best[size], rng).added(_LAST_TRIES))
        grown = objective.polished(max(found, key=density_of))
        best[size + 1 : size + 2] = [max([grown, *best[size + 1 : size + 2]], key=density_of)]
    return best
