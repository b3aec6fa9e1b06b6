import numpy as np
import pandas as pd
import pytest

from pymc_epl import datasets
from pymc_epl.data import read_rankings
from tests.data.helpers import named


@pytest.fixture(scope="module")
def sport(data_dir):
    return read_rankings(data_dir / "sport.csv")


@pytest.mark.parametrize("name", ["sport", "salad", "gaming", "sushi"])
def test_a_header_of_items_means_ranks(data_dir, name):
    frame = pd.read_csv(data_dir / f"{name}.csv")
    data = read_rankings(data_dir / f"{name}.csv")
    assert data.items == data.columns == tuple(frame.columns)
    np.testing.assert_array_equal(data.orderings, np.argsort(frame.to_numpy(), axis=1))


@pytest.mark.parametrize(
    ("file", "n_columns", "options"),
    [
        ("sport_groups.csv", 7, {}),
        ("exports/column_per_place.csv", 7, {}),
        ("exports/google_forms.csv", 7, {}),
        ("exports/qualtrics.csv", 7, {}),
        ("exports/qualtrics.csv", 7, {"columns": "Q2"}),
        ("exports/microsoft_forms.xlsx", 1, {}),
        ("exports/long.csv", 3, {}),
        ("exports/long.csv", 3, {"layout": "long"}),
        ("exports/scores.csv", 7, {"layout": "scores"}),
    ],
)
def test_every_export_gives_the_sport_rankings(data_dir, sport, file, n_columns, options):
    path = data_dir / file
    frame = pd.read_excel(path, engine="openpyxl") if file.endswith("xlsx") else pd.read_csv(path)
    for source in (data_dir / file, frame):
        data = read_rankings(source, **options)
        assert named(data) == named(sport)
        assert len(data.columns) == n_columns


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("song.ssv", 'layout="ranks".*layout="orderings"'),
        ("exports/scores.csv", 'layout="scores"'),
        ("apa.csv", 'row 1 .*unranked="below"'),
        ("nascar.csv", 'unranked="unseen"'),
        ("cities.soi", 'unranked="unseen"'),
        ("skaters.toc", r'row 8 \(line 50\).*ties="drop"'),
        ("original/sports.rda", "sheet=.*sports.data"),
    ],
)
def test_ambiguous_files_name_the_option(data_dir, file, message):
    with pytest.raises(ValueError, match=message):
        read_rankings(data_dir / file)


@pytest.mark.parametrize("file", ["song.ssv", "unrestricted/n_500_K_20.ssv"])
def test_numbered_orderings(data_dir, file):
    data = read_rankings(data_dir / file, layout="orderings")
    np.testing.assert_array_equal(data.orderings, np.loadtxt(data_dir / file) - 1)


def test_apa_ballots_are_top_k(data_dir):
    data = read_rankings(data_dir / "apa.csv", unranked="below")
    assert data.orderings.shape == (15449, 5)
    assert (data.orderings >= 0).all(axis=1).sum() == 5738
    assert data.available.all()


@pytest.mark.parametrize(
    ("file", "shape", "n_shown"), [("nascar.csv", (36, 87), 43), ("cities.soi", (392, 36), 6)]
)
def test_subsets(data_dir, file, shape, n_shown):
    data = read_rankings(data_dir / file, unranked="unseen")
    assert data.orderings.shape == shape
    assert (data.available.sum(axis=1) == n_shown).all()
    assert (data.orderings[:, :n_shown] >= 0).all()


def test_preflib_files(data_dir):
    netflix = read_rankings(data_dir / "netflix.soc")
    assert (len(netflix), netflix.items[3]) == (588, "Mission: Impossible II")
    skaters = read_rankings(data_dir / "skaters.toc", ties="drop")
    assert (len(skaters), skaters.n_tied) == (7, 2)
    assert skaters.orderings[6, -3:].tolist() == [15, -1, -1]


@pytest.mark.parametrize(
    ("name", "unranked"),
    [
        *[(name, None) for name in ("sport", "salad", "gaming", "sushi")],
        ("apa", "below"),
        ("nascar", "unseen"),
    ],
)
def test_data_sets_load_from_a_warm_cache(data_dir, monkeypatch, name, unranked):
    monkeypatch.setenv("PYMC_EPL_DATA", str(data_dir / "original"))
    # An address without a scheme cannot be fetched.
    monkeypatch.setattr(datasets, "_HOST", "")
    data = datasets.load(name)
    expected = read_rankings(data_dir / f"{name}.csv", unranked=unranked)
    assert sorted(data.orderings.tolist()) == sorted(expected.orderings.tolist())
    assert "R package" in data.credit
    if name == "nascar":
        assert (data.n_items, data.items[data.orderings[0, 0]]) == (87, "Ward Burton")
    else:
        assert data.items == expected.items
