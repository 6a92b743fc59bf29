"""Columns that describe the people or the sample's design, and are no questions of the survey."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from comorbid.arrays import Floats
from comorbid.reading.coding.items import Levels
from comorbid.reading.coding.levels import is_gap
from comorbid.reading.coding.non_answers import SHORT_SCALE
from comorbid.reading.formats.cells import key, number
from comorbid.reading.formats.exports import named, plain_name
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Table
from comorbid.reading.formats.words import NO, YES


def _name(words: str) -> str:
    """With what people put around it, as in `resp_age_group`."""
    before = "(resp|respondent|patient|pat|pt|participant|child|birth|biological|dem|demo|bl)_?"
    after = "_?(cat|category|group|grp|gp|band|code|cd|id|level|status|at_birth|years?|yrs|unit|r)"
    whose = "_(of_)?(respondent|patient|child|enfant)"
    return rf"({before}|[rpx]_|[a-z]\d*_|var_)?({words})({after}|{whose}|_concept_id|_?\d)?"


_SEX = _name(
    "sex|gender|gndr|(is_)?(fe)?male|woman|riagendr|sexvar|irsex|geschlecht|sexe|genre|sexo"
    "|(.+_)gender|g[eé]nero|sesso|geslacht|k[oö]n|kj[oø]nn|køn|sukupuoli|płeć|plec|pohlav[ií]|пол|性别|性別"
)
_BACKGROUND = _name(
    "race|(.+_)?ethnicity|ethnic|ethn?|race_?eth(nicity)?|hispanic|raza|raça|etnia|ethnie|ridreth"
    "|age|ridageyr|alter|[aâ]ge|edad|idade|et[aà]|leeftijd|(birth_?)year|year_of_birth|yob"
    "|(p[12])?edu|educ|education|degree|bildung|educaci[oó]n|escolaridad|eisced|dmd[a-z]+"
    "|marital|marstat|married|familienstand|estado_civil|income|einkommen|ingresos?|revenu"
    "|region|regi[oó]n|country|cntry|nationality|province|county|bundesland|urban|rural"
)
_DESIGN = _name(
    "v?strat(um|a|e)?|.+_(stratum|strata|psu)|ststr|vestr|schicht|estrato|cluster|v?psu|upm|grappe|conglomerado|verep"
    "|sdmv[a-z]+|sddsrvyr|cent(er|re)|interviewer|wave|welle|occasion|timepoint|cohort|booklet"
    "|intervention|(icd|code|coding)_?(version|system)|seq_num|(hadm|visit|site|school)_id"
    "|.+_(type|status)_concept_id"
)
_WEIGHT = r"(.*_)?(weight|weighting|gewicht|peso|poids|pond\w*)|[a-z_]{0,8}(wt|wgt|wght)\w{0,6}"
# A question may have one of these names too, and then shares its answers with other questions.
_PERHAPS = (
    _name(
        "site|study|arm|group|visit|time|year|round|form|school(_type)?|grade|class|state|height|bmi"
    )
    + f"|{_WEIGHT}"
)
_SEXES = (
    {"m", "f"}, {"male", "female"}, {"man", "woman"}, {"men", "women"}, {"boy", "girl"},
    {"männlich", "weiblich"}, {"homme", "femme"}, {"hombre", "mujer"}, {"man", "vrouw"},
    {"masculino", "femenino"}, {"masculino", "feminino"}, {"maschio", "femmina"},
)  # fmt: skip
_RESAMPLED = "(rep|repl|replicate|brr|jk|jackknife|boot|bootstrap|bs)"
_REPLICATE = rf"(.*{_RESAMPLED}_?(wt|wgt|weight)[ps]?|(wt|wgt|weight).*{_RESAMPLED})_?\d+"
_LEAST_REPLICATES = 4


def is_sex(column: Column, levels: Iterable[str]) -> bool:
    answers = set(map(key, levels))
    if len(answers) < 5 and any(pair <= answers for pair in _SEXES):
        return True
    is_question = plain_name(column.name) == "sex" and (answers & (YES | NO) or len(answers) > 3)
    return bool(named(_SEX, [column.name, column.wording])) and not is_question


def has_background_name(name: str) -> bool:
    return bool(named(f"{_SEX}|{_BACKGROUND}|{_DESIGN}|{_PERHAPS}", [name]))


def find_background(table: Table, levels: Levels) -> list[str]:
    """By their names or labels, but not a question that stands inside a battery of its like."""
    n_alike, found = Counter(levels.values()), []
    scales = [(), *(() if has_background_name(name) else own for name, own in levels.items()), ()]
    for at, (name, own) in enumerate(levels.items(), 1):
        column = table.columns[name]
        headings = [name, column.wording]
        is_inside = scales[at - 1] == own == scales[at + 1] and len(own) > 2
        if (
            is_sex(column, own)
            or (named(f"{_BACKGROUND}|{_DESIGN}", headings) and not is_inside)
            or (named(_PERHAPS, headings) and n_alike[own] < 3 and not _is_yes_or_no(own))
        ):
            found.append(name)
    return found


def _is_yes_or_no(levels: tuple[str, ...]) -> bool:
    return set(map(key, levels)) <= YES | NO | {"0", "1"}


def replicate_weights(table: Table, weights: str | None) -> list[str]:
    """By their names or, whatever those are, as a weight with some people left out or doubled."""
    found = [name for name in named(_REPLICATE, list(table.columns)) if name != weights]
    bases = [weights] if weights else named(_WEIGHT, list(table.columns))[:3]
    n_rows = min([MOST_SPELLINGS, *(len(column.index) for column in table.columns.values())])
    rows = np.setdiff1d(np.arange(n_rows), table.empty_rows)
    values = {name: _numbers(column, rows) for name, column in table.columns.items()}
    for base in (*bases, None) if len(rows) else ():
        weight = np.ones(len(rows)) if base is None else values[base]
        like = {
            name: own
            for name, own in values.items()
            if name != base and abs(own.sum() - weight.sum()) < 0.3 * weight.sum()
        }
        found += _resampled(like, weight, is_stated=base is not None)
    return list(dict.fromkeys(found)) if found[1:] else []


def _numbers(column: Column, rows: np.ndarray) -> Floats:
    """All 0, unless each is a number from 0."""
    cells, index = np.unique(column.index[rows], return_inverse=True)
    values = []
    for code in (key(column.cells[cell]) for cell in cells):
        value = 0 if is_gap(column, code) or code == "na" else number(code)
        if value is None or not 0 <= value < 10**12:
            return np.zeros(len(rows))
        values.append(float(value))
    return np.array(values)[index]


def _resampled(columns: dict[str, Floats], weight: Floats, is_stated: bool) -> list[str]:
    def is_scale(values: Floats) -> bool:
        return np.mean((values % 1 > 0) | (values > SHORT_SCALE)) < np.mean(values > 0) / 2

    def n_factors(ratios: Floats) -> int:
        """How many different ratios nearly everyone has."""
        counts = np.sort(np.unique(ratios.round(2), return_counts=True)[1])[::-1]
        return int(np.searchsorted(counts.cumsum(), 0.9 * len(ratios))) + 1

    ratios = {name: own[weight > 0] / weight[weight > 0] for name, own in columns.items()}
    ratios = {name: own for name, own in ratios.items() if np.abs(own - 1).max() > 0.25}
    most = 8 if is_stated and np.ptp(weight) else 3
    names = [n for n, own in ratios.items() if n_factors(own) <= most and not is_scale(columns[n])]
    # Weights that were adjusted afterwards take any value, and still average to the weight.
    stems = Counter(re.sub(r"\d+$", "", name) for name in ratios)
    for stem, size in stems.most_common(1) if is_stated else ():
        series = [name for name in ratios if re.sub(r"\d+$", "", name) == stem]
        off = np.median(np.abs(np.mean([ratios[name] for name in series], axis=0) - 1))
        names += series if size >= 2 * _LEAST_REPLICATES and off < 0.05 else []
    return names if len(names) >= _LEAST_REPLICATES else []
