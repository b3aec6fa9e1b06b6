import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

from pymc_epl import analysis, plots
from tests import oracle
from tests.analysis.conftest import ZIGZAG, P
from tests.analysis.results import AWKWARD_NAMES, constant, standard

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def row_labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_bars_and_marks_show_the_orders(two_modes):
    ax = plots.order_probabilities(two_modes, top=1)
    assert row_labels(ax) == ["1 4 2 3", "1 more"]
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [0.7, 0.3])
    rows = [line.get_ydata().round() for line in plots.order_trace(two_modes).lines]
    np.testing.assert_array_equal(rows, two_modes.posterior["rho"].values[..., 0] == 3)


def test_the_tree_has_a_path_for_each_likely_order(two_modes):
    assert [text.get_text() for text in plots.choice_tree(two_modes).texts] == (
        ["1", "4", "2", "0.70", "4", "3", "2", "0.30"]
    )
    assert len(plots.choice_tree(two_modes, min_probability=0.5).texts) == 4


def test_heat_maps_show_their_tables(two_modes):
    image = plots.stage_places(two_modes).images[0].get_array()
    np.testing.assert_allclose(image, analysis.stage_place_probabilities(two_modes))
    ax = plots.rank_probabilities(two_modes)
    table = analysis.rank_probabilities(two_modes).loc[row_labels(ax)]
    np.testing.assert_allclose(ax.images[0].get_array(), table)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["supports", "rank_probabilities", "predictive_checks"])
def test_names_are_drawn_as_text(name, rng):
    y = oracle.simulate(P, ZIGZAG, 20, rng)
    idata = standard(constant(P), constant(ZIGZAG), y, items=AWKWARD_NAMES)
    ax = np.ravel(getattr(plots, name)(idata))[0]
    ax.figure.canvas.draw()  # the unclosed formula would raise here
    assert set(AWKWARD_NAMES[:3]) <= set(row_labels(ax))


def test_names_that_look_alike_get_numbers():
    long = [f"{'a' * 40}{middle}{'z' * 40}" for middle in "12"]
    items = [*long, "\U0010fffd", "plain"]  # no font has this private letter
    with pytest.warns(UserWarning, match="No installed font"):
        ax = plots.supports(standard(constant(P), constant(ZIGZAG), [ZIGZAG], items=items))
    assert [label[-8:] for label in row_labels(ax)] == ["(item 1)", "(item 2)", "(item 3)", "plain"]


@pytest.mark.parametrize(
    "name", ["order_probabilities", "order_trace", "stage_places", "choice_tree", "supports"]
)
def test_a_mixture_gets_a_panel_for_each_component(mixture, name):
    plot = getattr(plots, name)
    assert [ax.get_title("left").split("\n")[0] for ax in plot(mixture)] == (
        ["Component 0", "Component 1"]
    )
    _, ax = plt.subplots()
    assert plot(mixture, group=1, ax=ax) is ax
    with pytest.raises(ValueError, match="2 panels, and `ax` holds 1"):
        plot(mixture, ax=ax)
