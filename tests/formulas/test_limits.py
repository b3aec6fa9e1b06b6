"""What could not be held is refused from its sizes, before it is made."""

import tracemalloc

import numpy as np
import pytest

import pymc_epl as epl
from pymc_epl.models import memory
from tests.formulas.cases import grid, read


@pytest.fixture(scope="module")
def data():
    table = grid(1000, 10, np.random.default_rng(0))
    return read(table.assign(rank=np.arange(len(table)) % 10 + 1))


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 5e8)
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "item:C(ranker)"}, "9,000 columns.* GB.* group term"),
        ({"formula": "C(x):C(age):item"}, "can measure at most 9,000"),
        ({"formula": "(0 + C(x):C(age) | item)"}, "10,000,000 columns.* Leave out"),
        ({"formula": "(S(x) | item)"}, "10,000 values.* Leave out"),
        ({"formula": "poly(price, 20000)"}, "20,000 columns from 10 distinct.* Lower"),
        ({"formula": "poly(x, degree=9000)"}, "9,000 columns.* GB.* Lower"),
        ({"formula": "bs(x, df=10**9)"}, "Lower"),
        ({"formula": "bs(x, knots=range(10**9))"}, "Lower"),
        ({"formula": "tp(x, max_knots=10**6)"}, "Lower"),
        ({"formula": f"({'+'.join(f'v{at}' for at in range(40))})**20"}, "5,000 terms"),
        ({"formula": "(0 + item | ranker)"}, r"GB of memory.* draws=\d+"),
        ({"order_by": "ranker"}, r"GB of memory.* draws=\d+"),
        ({"components": 50}, r"GB of memory.* draws=\d+"),
        ({"tune": 10**8}, r"GB of memory.* tune=\d+"),
    ],
)
def test_too_much_is_refused_with_a_remedy(data, options, message):
    with pytest.raises(ValueError, match=message):
        epl.fit(data, **options)


def test_results_that_fit_only_one_by_one_are_refused(data):
    with pytest.raises(ValueError, match=r"0.6 GB together.* fewer data sets"):
        epl.fit_many([data] * 100, draws=10_000)
