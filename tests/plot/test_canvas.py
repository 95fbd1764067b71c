from matplotlib.figure import Figure

from skdegrade.plot import _canvas


def test_a_legend_keeps_what_the_user_has_labelled():
    ax = Figure().subplots()
    ax.plot([0, 1], label="warranty")
    _canvas.legend(ax, [(_canvas.curve(ax, [0, 1], [[0, 1]] * 3), "estimate")])
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == ["warranty", "estimate"]
