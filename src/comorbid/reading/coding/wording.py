"""The order that answers have by their wording: usual scales, amounts and frequencies."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

# Usual scales, from low to high. Answers with a slash between them share a place.
_SCALES = (
    "never/none/not at all/none of the time; almost never/hardly ever/very rarely; rarely/seldom/"
    "a little of the time/less than monthly; occasionally/several days/monthly; sometimes/some/"
    "some days/some of the time; weekly/more than half the days/about half the time/fairly often/"
    "a good bit of the time; often/frequently; very often/usually/mostly/most days/"
    "most of the time; almost always/nearly always/nearly every day/almost every day/"
    "daily or almost daily; always/daily/every day/all of the time/all the time",
    "strongly disagree/disagree strongly/completely disagree; disagree/moderately disagree; "
    "somewhat disagree/slightly disagree; neutral/neither/undecided/neither agree nor disagree; "
    "somewhat agree/slightly agree; agree/moderately agree; "
    "strongly agree/agree strongly/completely agree",
    "none/no/not at all/absent; very low/minimal/very mild; low/mild/slight/slightly/a little/"
    "a little bit; some/somewhat; medium/mid/middle/moderate/moderately; high/severe/quite a bit/"
    "very/much; a lot/very high/very severe/very much; extreme/extremely/a great deal",
    "very poor/very bad; poor/bad; fair/average; good; very good; excellent",
    "very dissatisfied; dissatisfied; somewhat dissatisfied; neutral; somewhat satisfied; "
    "satisfied; very satisfied",
    "not true; somewhat true/sometimes true; certainly true/very true/often true",
    "i; ii; iii; iv; v",
    "nie/niemals; fast nie; selten; manchmal/gelegentlich; oft/häufig; meistens/sehr oft; immer",
    "jamais; rarement; parfois/quelquefois; souvent; très souvent; toujours",
    "nunca; casi nunca/raramente/rara vez; a veces/às vezes; a menudo/frecuentemente/"
    "frequentemente; casi siempre/quase sempre; siempre/sempre",
    "nooit; zelden; soms; vaak; altijd",
)
_RANKS = [
    {word.strip(): rank for rank, place in enumerate(scale.split(";")) for word in place.split("/")}
    for scale in _SCALES
]
_NEGATION = re.compile(r"(not?|never|none|(gar |überhaupt )?nicht|kein\w*|pas|aucune?|nada)\b.*")
_ZERO = re.compile(r"never|none|not at all|nie|keine?|jamais|aucune?|nunca|ninguna?|nooit|mai")
_LESS = re.compile(
    r"[<≤]=?|\b((less|fewer)( often)?( than)?|under|below|up to|almost|nearly|weniger( als)?"
    r"|unter|moins( de| d')?|menos( de)?)\b"
)
_MORE = re.compile(
    r"[>≥]=?|\+|\b(more( often)?( than)?|over|above|older|at least|mehr( als)?|über|plus( de| d')?"
    r"|m[aá]s( de)?|mais( de)?)\b"
)
_DAYS = {  # in each period, which is given as a noun and as an adverb
    1 / 1440: ("min(ut[eo][sn]?|s)?", "(?!)"),
    1 / 24: ("hours?|hrs?|h|stunden?|heures?|horas?", "hourly"),
    1: ("days?|nights?|tage?n?|jours?|d[ií]as?|giorn[oi]|dag(en)?", "daily|täglich|a diario"),
    7: ("weeks?|wochen?|semaines?|semanas?|settiman[ae]|weken", "weekly|wöchentlich"),
    30.4: ("months?|monate?n?|mois|m[eê]s(es|e|i)?|maand(en)?", "monthly|monatlich"),
    365: ("years?|jahre?n?|ans?$|années?|a[ñn]os?|ann[oi]|jaar", "yearly|annually|jährlich"),
}
_PER = r"(/ ?|\b(per|each|every|pro|im|am|par|por|al|a la|alla)\b ?|(?<=\S )an? )"
_COUNTS = {
    1: "once|one|einmal|une|una|uma",
    2: "twice|two|zweimal|deux|dos|duas",
    3: "three|several|few|mehrmals|plusieurs|varias",
    4: "four",
    5: "five",
}
_FILLER = {"a", "an", "to", "or", "and", "about", "time", "times", "x", "mal", "bis", "oder", "und"}
_FILLER |= {"fois", "à", "ou", "et", "vez", "veces", "vezes", "o", "y", "volta", "volte", "keer"}
_NUMBER = re.compile(r"(?:^-)?\d+(?:[.,]\d+)?")
_THOUSANDS = re.compile(r"(?<=\d)(?<!\b0)[,. ](?=\d{3}\b)")
_INTERVAL = re.compile(r"[(\[](-inf|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?), ?[-+.\deinf]+[)\]]")


class _Amount(NamedTuple):
    value: float
    side: int = 0  # -1 for "less than", 1 for "or more"
    unit: float | None = None  # in days, or per day
    words: frozenset[str] = frozenset()  # whatever else it says, which must be the same in all


def order_of(places: Sequence[Any]) -> list[int] | None:
    """Positions from low to high, if each has a place of its own."""
    if None in places or len(set(places)) < len(places):
        return None
    return sorted(range(len(places)), key=places.__getitem__)


def is_scale_word(answer: str) -> bool:
    return any(answer in ranks for ranks in _RANKS)


def by_wording(answers: Sequence[str]) -> list[int] | None:
    """`answers` are keys."""
    for ranks in _RANKS:
        if order := order_of([ranks.get(re.sub(r"[_-]", " ", answer)) for answer in answers]):
            return order
    amounts = [amount for answer in answers if (amount := _amount(answer))]
    if len(amounts) < len(answers):
        return None
    # Nothing, and a bare number such as "4+", need not repeat the others' unit.
    full = [own for own in amounts if own.value and (own.unit or own.words)]
    has_bare = any(own.value and own not in full for own in amounts)
    if len({(own.words, own.unit if has_bare else bool(own.unit)) for own in full}) > 1:
        return None
    if any(map(_ZERO.fullmatch, answers)) and any("ago" in own.words for own in full):
        return None
    return order_of([(own.value * (1 if has_bare else own.unit or 1), own.side) for own in amounts])


def with_worded_ends(answers: Sequence[str]) -> list[int] | None:
    """For `Never, 2, 3, 4, Always`, where words stand in for the first and last numbers."""
    numbers = [int(answer) for answer in answers if answer.isdecimal() and len(answer) < 3]
    words = [answer for answer in answers if not answer.isdecimal()]
    if len(numbers) < 2 or len(words) < 2 or min(numbers) not in (1, 2):
        return None
    free = [n for n in range(min(numbers) - 1, max(numbers) + 2) if n not in numbers]
    order = by_wording(words) or order_of([not _NEGATION.fullmatch(word) for word in words])
    if order is None or len(free) != len(words):
        return None
    place = {words[at]: n for at, n in zip(order, free, strict=True)}
    return order_of([place[answer] if answer in place else int(answer) for answer in answers])


def _amount(text: str) -> _Amount | None:
    if _ZERO.fullmatch(text):
        return _Amount(0)
    if interval := _INTERVAL.fullmatch(text):  # as R and pandas cut a measure
        return _Amount(float(interval[1]))
    if re.search(r"\d/\d|[½¼¾]|\dk\b", text):
        return None
    side = bool(_MORE.search(text)) - bool(_LESS.search(text))
    text = _MORE.sub("", _LESS.sub("", _THOUSANDS.sub("", text.replace("_", " ")))).strip()
    text, unit, words = re.sub(r"^about ", "", text), None, set()
    for days, (noun, adverb) in _DAYS.items():
        text, found = re.subn(rf"{_PER}({noun})\b|\b({adverb})\b", "", text, count=1)
        if found:
            unit, words = 1 / days, {"/"}
            break
    for days, (noun, _) in _DAYS.items():
        text, found = re.subn(rf"(?<![^\W\d])({noun})\b", "", text, count=1)
        if found:
            unit = (unit or 1) * days
            break
    for count, spelt in _COUNTS.items():
        text = re.sub(rf"\b({spelt})\b", str(count), text)
    first = _NUMBER.search(text)
    if not (first or unit):
        return None
    words |= {word[:4].rstrip("s") for word in re.findall(r"[^\W\d]+", text) if word not in _FILLER}
    return _Amount(float(first[0].replace(",", ".")) if first else 1, side, unit, frozenset(words))
