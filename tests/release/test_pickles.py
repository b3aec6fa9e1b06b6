"""Objects that users pickled with the releases load, and work."""

import dataclasses
import operator
import pickle
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_epl as epl
from tests.release import cases
from tests.release.expected import assert_holds, assert_same_tables, each_release


def test_rankings_are_whole_and_immutable(stored):
    loaded = stored.unpickled("rankings")
    for kind, expected in stored.figures["pickles"]["rankings"].items():
        for data in (loaded[kind], pickle.loads(pickle.dumps(loaded[kind]))):
            assert type(data) is epl.Rankings
            assert_holds(cases.plain_rankings(data), expected, kind)
            assert f"by {len(expected['orderings'])} rankers" in repr(data)
            assert not data.orderings.flags.writeable and not data.available.flags.writeable


@pytest.mark.parametrize("kind", ["complete", "top_k", "subsets", "partial"])
def test_old_rankings_have_the_attributes_and_the_density_of_new_ones(stored_by, release, kind):
    old, new = stored_by[release, "5"].unpickled("rankings")[kind], cases.simulated(kind)
    assert [name for name in dir(new) if hasattr(new, name) and not hasattr(old, name)] == []
    model = epl.build_model(new)
    point = model.initial_point(random_seed=1)
    assert cases.log_density(epl.build_model(old), point) == cases.log_density(model, point)


@pytest.mark.parametrize("kind", cases.READ)
@pytest.mark.parametrize("release", [each for each in cases.KINDS if each != cases.FIRST])
def test_ties_weights_and_covariates_are_kept(stored, kind):
    old, new = stored.unpickled("read")[kind], cases.read(kind)
    assert set(vars(new)) - set(dir(old)) == set()
    for data in (old, pickle.loads(pickle.dumps(old)), new):
        assert_holds(cases.plain_frame(data), stored.figures["pickles"]["read"][kind])
    assert repr(old)


def test_moves_keep_their_settings(stored):
    loaded = stored.unpickled("moves")
    assert loaded == cases.MOVES
    assert list(map(vars, loaded)) == list(map(vars, cases.MOVES))


def test_functions_and_classes_are_those_of_today(stored):
    for name, loaded in stored.unpickled("names").items():
        assert loaded == operator.attrgetter(name)(epl), name


def test_warnings_are_caught_by_their_classes(stored):
    poor, missed = stored.unpickled("warnings")
    with pytest.warns(epl.analysis.ConvergenceWarning, match="poor"):
        warnings.warn(poor, stacklevel=1)
    assert isinstance(missed, UserWarning) and repr(missed) == "MissedModeWarning('missed')"


def test_summaries_and_checks_are_whole(stored):
    records = stored.unpickled("records")
    for name, fields in stored.figures["pickles"]["records"].items():
        for field, expected in fields.items():
            value = getattr(records[name], field)
            if isinstance(value, pd.DataFrame):
                assert_holds(cases.plain_table(value), expected, f"{name}/{field}", tolerance=0)
            else:
                assert cases.plain(value) == expected
        # A field that is added later needs a value in old pickles too.
        assert all(hasattr(records[name], each.name) for each in dataclasses.fields(records[name]))
        assert repr(records[name])
    assert "café" in str(records["summary"]) and "café" in records["summary"]._repr_html_()


@pytest.mark.filterwarnings("ignore:No installed font")
def test_checks_can_be_plotted(stored_by, release):
    import matplotlib.pyplot as plt

    axes = np.ravel(
        epl.plots.predictive_checks(stored_by[release, "5"].unpickled("records")["checks"])
    )
    assert len(axes) == 4 and all(ax.has_data() for ax in axes)
    plt.close(axes[0].figure)


@pytest.mark.parametrize(
    ("release", "kind"),
    [each for each in each_release(cases.KINDS.get) if each[1] not in cases.OWN],
)
def test_draws_give_the_same_tables(stored_by, release, kind):
    stored = stored_by[release, pm.__version__[0]]
    draws = stored.unpickled("draws")[kind]
    assert_same_tables(draws, stored, kind)
    size = "40 rankings of 4 items" if kind in cases.STANDARD else "4 items"
    assert size in str(epl.summary(draws, checks=False))


def test_models_keep_their_density(stored_by, release):
    """PyMC's own objects load only where they were made. Elsewhere the models are built anew."""
    stored = stored_by[release, pm.__version__[0]]
    is_loadable = stored.figures["libraries"] == cases.libraries()
    models = stored.unpickled("models") if is_loadable else cases.models(release)
    for kind, expected in stored.figures["models"].items():
        point = {name: np.array(value) for name, value in expected["point"].items()}
        assert cases.log_density(models[kind], point) == pytest.approx(expected["logp"]), kind
