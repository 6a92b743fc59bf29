import re

import numpy as np
import pytest

from comorbid.paper import overlap
from comorbid.paper.figures.profiles import criteria_figures, disorders_figure
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS
from comorbid.paper.page import captions_for
from comorbid.paper.roles import criteria_roles, disorder_roles, most_alike
from comorbid.paper.tables import criteria_tables, independence_table
from comorbid.paper.typeset import as_csv, as_latex

LIKE_THE_PAPER = [
    (0.43, {"Obsessive-compulsive": 3, "others": 0.1}),
    (0.19, {"Dependent": -1, "schizoid_6": 2.5, "antisocial_5": 2}),
    (0.15, {"Antisocial": 3}),
    (0.14, {"Paranoid": 3, "histrionic_3": 2}),
    (0.12, {"Schizoid": 3}),
    (0.09, {"Dependent": -1, "paranoid_5": 3}),
    (0.08, {"Avoidant": 3, "Dependent": 3}),
    (0.07, {"Histrionic": 3}),
    (0.02, {"Avoidant": 3, "Dependent": 3, "paranoid_1": 2}),
    (0.01, {"others": -2}),
]


def words_in(figure):
    texts = [text for ax in figure.axes for text in (ax.get_title("left"), *ax.texts)]
    return " ".join(
        " ".join(getattr(text, "get_text", lambda t=text: t)().split()) for text in texts
    )


def test_features_like_the_papers_get_the_papers_roles(structure_with):
    structure = structure_with(CRITERIA, LIKE_THE_PAPER)
    assert list(criteria_roles(structure).items()) == [
        ("obsessive-compulsive", 0),
        ("first modifier", 1),
        ("antisocial", 2),
        ("paranoid", 3),
        ("schizoid", 4),
        ("second modifier", 5),
        ("avoidant and dependent", 6),
        ("histrionic", 7),
        ("second avoidant and dependent", 8),
        ("spurious", 9),
    ]
    assert most_alike(structure)[:2] == (6, 8)


def test_disorder_roles_go_by_content_and_the_commonest_takes_a_shared_one(structure_with):
    features = [
        (0.15, {"Substance use": 4}),
        (0.10, {"Mood": 4, "Anxiety": 3}),
        (0.05, {"Substance use": 5, "Mood": 1}),
        (0.02, {"Personality": 4, "others": 2}),
    ]
    roles = disorder_roles(structure_with(DISORDERS, features))
    assert roles == {"externalizing": 0, "internalizing": 1, "general": 3}


def test_figures_pick_features_by_role(structure_with):
    figures = dict(criteria_figures(structure_with(CRITERIA, LIKE_THE_PAPER)))
    assert {n: len(figure.axes) for n, figure in figures.items()} == {
        7: 1, 8: 3, 9: 1, 10: 4, 11: 2, 12: 1, 13: 2,
    }  # fmt: skip
    assert "Feature 2 (first modifier) added to feature 1" in words_in(figures[10])
    assert "Feature 10 (spurious) added to feature 1" in words_in(figures[12])


def test_a_figure_draws_the_nearest_feature_and_says_so(structure_with):
    features = [LIKE_THE_PAPER[0], LIKE_THE_PAPER[3], (0.1, {"Schizoid": 3, "histrionic_1": 4})]
    figures = dict(criteria_figures(structure_with(CRITERIA, [*features, LIKE_THE_PAPER[1]])))
    assert "“histrionic”. Feature 3 is only the nearest" in words_in(figures[8])
    assert "“spurious”. Feature 4 is only the nearest" in words_in(figures[12])
    assert "“second modifier”. Feature" in words_in(figures[11])
    assert "nearest" not in words_in(figures[10])
    assert all(len(ax.lines) > 2 for n in range(8, 14) for ax in figures[n].axes)


def test_a_caption_names_the_feature_that_its_figure_draws(structure_with):
    captions = captions_for(structure_with(CRITERIA, LIKE_THE_PAPER))
    assert captions["figure_11"].startswith("Feature 6, with the role “second modifier”.")
    structure = structure_with(CRITERIA, LIKE_THE_PAPER[:4])
    figures, captions = dict(criteria_figures(structure)), captions_for(structure)
    for number in (11, 12):
        drawn = re.search(r"Feature (\d+) is only the nearest", words_in(figures[number]))[1]
        assert f"draws the nearest instead: feature {drawn} (" in captions[f"figure_{number}"]


@pytest.mark.parametrize("features", [[], LIKE_THE_PAPER[:1]])
def test_every_figure_is_a_plot_however_few_the_features(structure_with, features):
    structure = structure_with(CRITERIA, features)
    figures = dict(criteria_figures(structure))
    assert all(len(ax.lines) == 2 + len(features) for n in range(8, 14) for ax in figures[n].axes)
    assert all("No feature has the role" in words_in(figures[n]) for n in range(8, 13))
    assert [len(table) for table in criteria_tables(structure).values()][:3] == [len(features)] * 3


def test_a_curve_is_divided_by_the_baseline_and_broken_between_disorders(structure_with):
    structure = structure_with(CRITERIA, LIKE_THE_PAPER[:1])
    heights = dict(criteria_figures(structure))[8].axes[0].lines[1].get_ydata()
    assert np.flatnonzero(np.isnan(heights)).tolist() == [7, 16, 25, 33, 41, 50]
    assert heights[~np.isnan(heights)] == pytest.approx(structure.ratio([0]))


def test_no_features_still_give_figure_5_and_table_1(structure_with):
    structure = structure_with(DISORDERS, [])
    legend = disorders_figure(structure).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["No feature", "Baseline (everyone)"]
    assert independence_table(structure).empty


def test_tables_count_z(structure_with):
    structure = structure_with(CRITERIA, LIKE_THE_PAPER[:3], n_people=500)
    first, second, third = structure.has.T
    tables = criteria_tables(structure)
    assert tables[2]["single_percent"][0] == pytest.approx(100 * (first & ~second & ~third).mean())
    assert tables[3]["2"][0] == pytest.approx(100 * (first & second).mean())
    assert tables[3]["1"][1] == pytest.approx(100 * first.mean() * second.mean())
    assert tables[4]["2"][0] == pytest.approx(100 * second[first].mean())
    assert tables[5].iloc[0].tolist() == [1, (~structure.has.any(axis=1)).sum(), 0, 0, 0]


def test_the_test_of_independence_can_reject():
    rng = np.random.default_rng(0)
    first = rng.random(5000) < 0.2
    second = rng.random(5000) < np.where(first, 0.3, 0.2)
    assert overlap.p_value(first, second) < 1e-6 < overlap.p_value(first, rng.permutation(second))


def test_only_synthetic_tables_are_marked(structure_with):
    table = criteria_tables(structure_with(CRITERIA, LIKE_THE_PAPER[:2], n_people=100))[2]
    for synthetic in (True, False):
        assert ("synthetic" in as_csv(table, synthetic)) == synthetic
        assert ("Synthetic" in as_latex(table, "table_2", synthetic)) == synthetic
    assert r"Total (\%)" in as_latex(table, "table_2", False)
