import numpy as np

from comorbid.report import plots, style


def test_cooccurrence_shows_each_pairs_ratio_once():
    ax = style.new_figure(3).subplots()
    observed = np.array([[0.5, 0.2, 0.05], [0.2, 0.5, np.nan], [0.05, np.nan, 0.5]])
    plots.cooccurrence(ax, observed, np.full((3, 3), 0.1), list("123"))
    assert {text.get_position(): text.get_text() for text in ax.texts} == {
        (0, 0): "2.0",
        (0, 1): "0.50",
    }


def test_only_a_synthetic_figure_is_stamped(tmp_path):
    for synthetic in (False, True):
        figure = style.new_figure(1)
        style.save_figure(figure, tmp_path / "figure.1", synthetic)
        assert [text.get_text() for text in figure.texts] == [style.STAMP] * synthetic
    assert sorted(path.name for path in tmp_path.iterdir()) == ["figure.1.pdf", "figure.1.png"]
