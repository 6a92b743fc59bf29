"""Questions' wording, cut down to what fits a figure or a feature's name."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from comorbid.report.text import one_line, shorten

LABEL_WIDTH = 64
_LEAST_STEM = 18  # characters: a shorter start that labels share is part of what they say
_LEAST_SHARING = 3
_STEM_END = re.compile(r"[:?…]$|\.\.\.$|^[-–—]$")
_EDGES = " -–—:;,.…?"


def short_labels(names: Sequence[str], labels: Mapping[str, str]) -> dict[str, str]:
    """By name, a short label for each that has one. No two are alike, nor like another's name."""
    whole = {name: one_line(labels[name]) for name in names if one_line(labels.get(name, ""))}
    words = _without_stems({name: label.split() for name, label in whole.items()}, 1)
    words = _without_stems(words, -1)
    short = {name: _cut(" ".join(own), LABEL_WIDTH) for name, own in words.items()}

    def alike() -> list[str]:
        times = Counter(short.get(name, name).casefold() for name in names)
        return [name for name, label in short.items() if times[label.casefold()] > 1]

    # Two batteries may ask about the same things, and then their stems tell them apart.
    short |= {name: _cut(whole[name], LABEL_WIDTH) for name in alike()}
    return short | {name: f"{short[name]} ({name})" for name in alike()}


def _without_stems(labels: dict[str, list[str]], step: int) -> dict[str, list[str]]:
    """Drop the words that a battery's questions start with or, if `step` is -1, end with."""
    batteries = defaultdict(list)
    for name, words in labels.items():
        batteries[" ".join(words[::step])[:_LEAST_STEM]].append(name)
    labels = dict(labels)
    for names in batteries.values():
        own = [labels[name][::step] for name in names]
        n_shared = next(
            (at for at, words in enumerate(zip(*own, strict=False)) if len(set(words)) > 1),
            min(map(len, own)) - 1,
        )
        ends = [at + 1 for at in range(n_shared) if step > 0 and _STEM_END.search(own[0][at])]
        ends = [end for end in ends if len(" ".join(own[0][:end])) >= _LEAST_STEM]
        n_shared = ends[-1] if ends else n_shared
        too_long = max(len(" ".join(words)) for words in own) > LABEL_WIDTH
        rests = [" ".join(words[n_shared:][::step]).strip(_EDGES) for words in own]
        if (
            len({tuple(words) for words in own}) >= (2 if ends or too_long else _LEAST_SHARING)
            and len(" ".join(own[0][:n_shared])) >= _LEAST_STEM
            and all(sum(map(str.isalpha, rest)) > 1 for rest in rests)
        ):
            labels |= {name: rest.split() for name, rest in zip(names, rests, strict=True)}
    return labels


def _cut(text: str, width: int) -> str:
    """`shorten`, between words where there are any."""
    short = shorten(text, width)
    if short == text or "…" in text:
        return short
    head, _, tail = short.partition("…")
    head = head if text[len(head)] == " " else head.rpartition(" ")[0] or head
    tail = tail if text[-len(tail) - 1] == " " else tail.partition(" ")[2] or tail
    return f"{head.rstrip()} … {tail.lstrip()}"
