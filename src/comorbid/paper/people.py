"""Who takes part in each step of an experiment, and the random numbers that the step gets."""

from dataclasses import replace
from typing import NamedTuple
from zlib import crc32

import numpy as np

from comorbid.arrays import Ints
from comorbid.data.answers import Answers
from comorbid.errors import InputError

HELD_OUT_SHARE = 0.2


def stream(seed: int, step: str) -> np.random.Generator:
    """Each step has a stream of its own, so that no step depends on which others ran."""
    return np.random.default_rng([seed, crc32(step.encode())])


class Split(NamedTuple):
    """People in random order. Only the comparison of methods leaves the held-out ones aside."""

    training: Ints
    held_out: Ints

    @classmethod
    def of(cls, answers: Answers, seed: int) -> "Split":
        order = stream(seed, "people").permutation(len(answers.codes))
        n_held_out = int(HELD_OUT_SHARE * len(order))
        if not n_held_out:
            raise InputError(
                f"The data hold only {len(order)} people, too few to set any aside. "
                f"Give a file with {round(1 / HELD_OUT_SHARE)} or more."
            )
        return cls(order[n_held_out:], order[:n_held_out])

    def subsample(self, size: int) -> Ints:
        """Training people only, so that a run on them may also start a fit that is held out."""
        return self.training[:size]


def of_people(answers: Answers, people: Ints) -> Answers:
    return replace(answers, codes=answers.codes[people])


def of_items(answers: Answers, items: list[str]) -> Answers:
    columns = [answers.items.index(item) for item in items]
    codes = np.ascontiguousarray(answers.codes[:, columns])
    return Answers(codes, tuple(items), tuple(answers.levels[column] for column in columns))
