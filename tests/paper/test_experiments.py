import numpy as np
import pytest

from comorbid.analysis.fitting import fit_answers
from comorbid.data.answers import Answers
from comorbid.errors import InputError
from comorbid.paper.comparison import compare_methods, hold_out, independent_items
from comorbid.paper.criteria import optimise_criteria, sample_pair, threshold_criteria
from comorbid.paper.disorders import optimise_disorders, sample_disorders
from comorbid.paper.images import BASES, image_facts, make_images, sample_images
from comorbid.paper.nesarc.extract import extract, to_answers
from comorbid.paper.nesarc.items import group
from comorbid.paper.nesarc.standin import write_standin
from comorbid.paper.people import Split
from comorbid.paper.roles import CRITERIA_ROLES, criteria_roles
from comorbid.paper.structure import Structure, count_alike, log_odds_of
from comorbid.settings import Settings

PRIOR = {"seed": 0, "alpha": 1.0, "weight_variance": 1.0}
FILTER = {"max_iterations": 2000, "threshold": 0.5, "flip_above": 0.8, "keep_above": 50}


def standin(folder, n_people):
    planted = write_standin(folder / "standin.csv", seed=0, n_people=n_people)
    return planted, extract(folder / "standin.csv")


def test_images_follow_the_papers_recipe():
    answers, has = make_images(5000, np.random.default_rng(0))
    lit = has @ BASES
    assert has.mean() == pytest.approx(0.3, abs=4 * np.sqrt(0.21 / has.size))
    assert answers.codes[lit].mean() == pytest.approx(0.5, abs=4 * np.sqrt(0.25 / lit.sum()))
    assert not answers.codes[~lit].any()


def test_the_images_give_just_the_four_bases_the_right_way_up_on_nine_seeds_of_ten():
    def succeeds(seed):
        result = sample_images(
            seed=seed, count=200, iterations=350, alpha=0.5, weight_variance=1, seeds=1
        )
        facts = image_facts(Structure.of(result), result.details["bases"])
        upright = (result.fit.model.prevalence < 0.5).all()
        return result.fit.model.n_features == facts["bases_found"] == 4 and upright

    assert sum(map(succeeds, range(10))) >= 9


def test_both_algorithms_find_the_stand_ins_three_disorder_features(tmp_path):
    planted, found = standin(tmp_path, 43093)
    answers = to_answers(found.disorders)
    steps = {"subsample": 3500, "iterations": 1000, "iterations_per_person": 10}
    gibbs = sample_disorders(answers, **PRIOR, **steps, final_iterations=150)
    variational = optimise_disorders(answers, **PRIOR, truncation=25, max_iterations=2000, starts=4)
    for result in (gibbs, variational):
        effects = Structure.of(result).effects
        assert len(effects) == count_alike(log_odds_of(planted.disorders.weights)[1:], effects) == 3
    assert not gibbs.has[~answers.codes.any(axis=1)].any()
    assert gibbs.has.mean(axis=0) == pytest.approx(gibbs.fit.model.prevalence, rel=0.1)


def test_the_protocol_finds_the_stand_ins_six_criteria_features(tmp_path):
    planted, found = standin(tmp_path, 10000)
    answers = to_answers(found.criteria)
    pairs = [
        sample_pair(
            answers,
            [item for item in answers.items if group(item) in ("Avoidant", other)],
            **PRIOR,
            subsample=3000,
            pair_iterations=200,
        )
        for other in list(dict.fromkeys(map(group, answers.items)))[1:]
    ]
    sampled = Split.of(answers, 0).subsample(3000)
    optimum = optimise_criteria(
        answers,
        sampled,
        pairs,
        **PRIOR,
        truncation=25,
        max_iterations=2000,
        pool_above=15,
        refine_start=True,
    )
    structure = Structure.of(threshold_criteria(answers, optimum, **PRIOR, **FILTER))
    six = [criteria_roles(structure)[role] for role in CRITERIA_ROLES]
    assert count_alike(log_odds_of(planted.criteria.weights)[1:], structure.effects[six]) == 6
    plain = optimise_criteria(
        answers,
        sampled,
        pairs,
        **PRIOR,
        truncation=25,
        max_iterations=100,
        pool_above=15,
        refine_start=False,
    )
    assert plain["bound"][-1] < optimum["bound"][-1]


def test_threshold_flips_filters_and_keeps_the_mean_as_the_prevalence():
    answers = make_images(1000, np.random.default_rng(0)).answers
    person = np.arange(1000)
    membership = np.column_stack(
        [person < 50, person < 51, person >= 100, np.where(person < 200, 0.9, 0.3)]
    )
    optimum = {"membership": membership, "bound": np.zeros(1), "converged": np.array(True)}
    optimum |= {"warnings": np.array([]), "pooled_features": np.array(4)}
    result = threshold_criteria(answers, optimum, **PRIOR, **FILTER)
    assert result.has.sum(axis=0).tolist() == [200, 100, 51]
    assert result.fit.model.prevalence == pytest.approx([0.42, 0.1, 0.051])


def test_a_trial_never_sees_the_people_that_it_is_scored_on():
    answers = make_images(300, np.random.default_rng(0)).answers
    split = Split.of(answers, 0)
    assert sorted([*split.training, *split.held_out]) == list(range(300))
    assert not np.isin(split.subsample(10000), split.held_out).any()

    altered = answers.codes.copy()
    altered[split.held_out] ^= 1
    true, false = (
        hold_out(table, 0, lambda some: fit_answers(some, Settings("exact", n_iter=30, n_chains=1)))
        for table in (answers, Answers(altered, answers.items, answers.levels))
    )
    assert np.array_equal(true.weights, false.weights)
    assert true.log_likelihood.mean() > independent_items(answers, 0).mean()
    table = compare_methods(answers, 0, {"true": true, "false": false}, None)
    assert table["behind_best"][0] == 0 < table["behind_best"][1]


def test_too_few_people_are_refused():
    with pytest.raises(InputError, match="only 4 people"):
        Split.of(make_images(4, np.random.default_rng(0)).answers, 0)
