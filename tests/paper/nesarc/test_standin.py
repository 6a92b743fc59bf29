import numpy as np
import pytest
from scipy.special import expit

from comorbid import nesarc
from comorbid.errors import DataWarning
from comorbid.paper.nesarc.extract import extract
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS
from comorbid.paper.nesarc.standin import write_standin


@pytest.fixture(scope="module")
def standin(tmp_path_factory):
    path = tmp_path_factory.mktemp("standin") / "standin.csv.gz"
    return path, write_standin(path, seed=0)


def test_it_is_complete_and_known_to_be_synthetic(standin):
    found = extract(standin[0], period="lifetime", criterion_rule="trait-and-trouble")
    assert (found.disorders.shape, found.criteria.shape) == ((43093, 20), (43093, 52))
    assert found.synthetic and not found.absent_columns
    with pytest.warns(DataWarning, match="synthetic"):
        recent = nesarc.disorders(standin[0])
    assert (recent <= found.disorders).all(axis=None)


def test_the_extracted_items_follow_the_planted_weights(standin):
    path, planted = standin
    found = extract(path)
    for frame, features in zip([found.disorders, found.criteria], planted, strict=True):
        assert features.items == tuple(frame) in (DISORDERS, CRITERIA)
        groups = np.column_stack([np.ones(len(frame)), features.has])
        logits = groups @ features.weights
        chance = expit(logits[:, 1::2] - logits[:, ::2])
        surplus = groups.T @ (frame.to_numpy() - chance)
        assert np.abs(surplus / np.sqrt(groups.T @ (chance * (1 - chance)) + 1)).max() < 4.5


def test_features_go_together_as_in_the_papers_tables(standin):
    disorders, criteria = standin[1]

    def near(features, names, percent):
        held = features.has[:, [features.names.index(name) for name in names]].all(axis=1)
        expected = percent / 100 * len(held)
        return abs(held.sum() - expected) < 4 * np.sqrt(expected)

    assert near(disorders, ["general"], 7.48) and near(disorders, ["internalizing"], 2.27)
    assert near(disorders, ["general", "externalizing"], 0.25)
    assert near(criteria, ["paranoid"], 13.99) and near(criteria, ["avoidant_dependent"], 7.54)
    assert near(criteria, ["paranoid", "avoidant_dependent"], 2.39)  # 1.06 if independent
    assert near(criteria, ["obsessive_compulsive", "antisocial"], 8.96)  # 6.64 if independent


@pytest.mark.parametrize("n_people", [1, 100])
def test_the_seed_alone_decides_the_bytes(tmp_path, n_people):
    contents = []
    for number, seed in enumerate([3, 3, 4]):
        write_standin(tmp_path / f"{number}.csv.gz", seed=seed, n_people=n_people)
        contents.append((tmp_path / f"{number}.csv.gz").read_bytes())
    assert contents[0] == contents[1] != contents[2]
    assert len(extract(tmp_path / "0.csv.gz").disorders) == n_people
