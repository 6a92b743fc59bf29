"""The checks of fit raise no false alarm, and still see a true one."""

import shlex
from dataclasses import replace

import numpy as np

from benchmarks.designs import Design
from comorbid.analysis import advice, misfit
from comorbid.analysis.checks import check_rates
from comorbid.analysis.fit import Fit
from comorbid.analysis.fitting import fit_answers
from comorbid.data.answers import MISSING
from comorbid.settings import Settings

QUICK = Settings("correlated", n_features=2, n_chains=1, n_iter=60)


def test_follow_ups_are_judged_among_the_people_who_were_asked():
    answers = Design(4000, 14, 2, (0.2, 0.3)).plant(0)[0]
    codes = answers.codes.copy()
    codes[codes[:, 0] == 0, 1:4] = MISSING
    fit = fit_answers(replace(answers, codes=codes), QUICK, 1)
    assert misfit.missed_answers(fit).off.empty and misfit.missed_pairs(fit).off.empty

    copied = (codes[:, 1] != MISSING) & (np.arange(4000) % 3 > 0)
    codes[copied, 13] = codes[copied, 1]
    items = (answers.items[0], "it's", *answers.items[2:])
    tied = replace(answers, codes=codes, items=items)
    pairs = check_rates(replace(fit.model, items=items), tied.rows)[1]
    said = next(w for w in advice.advise(replace(fit, pair_checks=pairs)) if "--linked" in w)
    assert shlex.split(said.split("add: ")[1])[:2] == ["--linked", f"it's:{items[13]}"]


def test_a_wide_table_of_few_people_misses_no_pair_by_chance():
    for seed in range(3):
        answers, model = Design(300, 400, 2).plant(seed)
        items, pairs = check_rates(model, answers.rows)
        fit = Fit(model, QUICK, 300, np.empty(0), item_checks=items, pair_checks=pairs)
        assert pairs["z"].abs().max() > misfit.MISFIT_Z - 0.5
        assert misfit.missed_pairs(fit).off.empty and misfit.missed_answers(fit).off.empty
