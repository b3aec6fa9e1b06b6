"""The data, models and tables that the fixtures hold. This runs on the release and on this tree."""

import json
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.compile.mode import Mode

import pymc_epl as epl
from pymc_epl import analysis, moves

ITEMS = ("tea", "café", "=juice", "水")
N_RANKERS = 40
GROUP = np.arange(N_RANKERS) % 2
MOVES = [
    *moves.PAPER,
    moves.TunedJoint(20, 0.2, 0.4, every=3),
    moves.ModeJump(every=2),
    moves.OrderGibbs(every=5),
]
SAMPLING = {
    "draws": 60,
    "tune": 60,
    "chains": 2,
    "cores": 1,
    "random_seed": 1,
    "quiet": True,
    "compute_convergence_checks": False,
}


def simulated(kind="complete"):
    """Rankings with the order 4 1 2 3. NumPy's legacy generator never changes its stream."""
    rng = np.random.RandomState(1)
    picks = np.argsort(rng.exponential(size=(N_RANKERS, 4)) / [0.5, 0.25, 0.15, 0.1], axis=1)
    orderings = picks[:, np.argsort([3, 0, 1, 2])]
    available = np.ones(orderings.shape, dtype=bool)
    if kind in ("subsets", "partial"):
        for row in range(0, N_RANKERS, 2):
            hidden = rng.randint(4)
            available[row, hidden] = False
            orderings[row] = [*orderings[row][orderings[row] != hidden], -1]
    if kind in ("top_k", "partial"):
        orderings[::3, 2:] = -1
        orderings[::5, 1:] = -1
    return epl.Rankings.from_orderings(orderings, ITEMS, available=available)


# The kind of data and the arguments of `fit`.
STANDARD = {
    "standard": ("complete", {}),
    "unrestricted": ("complete", {"constrained": False}),
    "top_k": ("top_k", {}),
    "subsets": ("subsets", {}),
    "mixture": ("complete", {"components": 2}),
}
OWN = ("grouped", "logit")
KINDS = (*STANDARD, *OWN)


def own_model(kind):
    """A model as a user writes one. None for the kinds that `fit` builds."""
    if kind in STANDARD:
        return None
    data = simulated()
    with pm.Model(coords={**data.coords, "team": ["a", "b"]}) as model:
        if kind == "grouped":
            worth = pm.Gamma("worth", 2, 1, dims=("team", "item"))
            order = epl.ReferenceOrder("order", 4, dims=("team", "stage"))
            epl.EPL("answers", p=worth[GROUP], rho=order[GROUP], observed=data.orderings)
        elif kind == "logit":
            liking = pm.Normal("liking", dims="item")
            order = epl.ReferenceOrder("order", 4, p_top=0.3, dims="stage")
            epl.EPL("answers", logit_p=liking, rho=order, observed=data.orderings)
    return model


def models():
    models = {kind: own_model(kind) for kind in OWN}
    for kind, (data, options) in STANDARD.items():
        models[kind] = epl.build_model(simulated(data), **options)
    with pm.Model() as models["marginal"]:
        epl.MarginalEPL("y", logit_p=pm.Normal("x", shape=4), observed=simulated().orderings)
    with pm.Model() as models["plain"]:
        epl.PlackettLuce("y", pm.Gamma("p", 1, 1, shape=4), observed=simulated().orderings)
    return models


def sampled(kind):
    if kind in OWN:
        return pm.sample(model=own_model(kind), **SAMPLING)
    data, options = STANDARD[kind]
    return epl.fit(simulated(data), **options, **SAMPLING)


def log_density(model, point):
    uncompiled = Mode(linker="py", optimizer=None)
    return float(model.compile_fn(model.logp(), inputs=model.value_vars, mode=uncompiled)(point))


def libraries():
    """The versions on which a pickled model depends."""
    found = {name: version(name) for name in ("pymc", "pytensor")}
    return found | {"python": "{}.{}".format(*sys.version_info)}


def batch(checkpoint, **options):
    datasets = {kind: simulated(kind) for kind in ("complete", "partial")}
    settings = {"draws": 20, "tune": 20, "chains": 1, "epl": {"moves": [moves.ModeJump(every=2)]}}
    return epl.fit_many(datasets, checkpoint=checkpoint, progressbar=False, **settings, **options)


STUDIES = {"default": None, "paper": moves.PAPER}


def study(name, checkpoint, replicates=2, **options):
    settings = {"draws": 30, "tune": 10, "moves": STUDIES[name], "progressbar": False}
    return epl.study.recovery(4, [20, 50], replicates, checkpoint=checkpoint, **settings, **options)


def study_command(checkpoint):
    flags = "--items 4 --rankings 20 --replicates 2 --draws 30 --tune 10 --moves paper-no-swap"
    return ["study", *flags.split(), "--cores", "1", "--quiet", "--checkpoint", str(checkpoint)]


def tables(draws, kind):
    """Every table that the analysis functions make of a result."""
    names = [
        "order_probabilities",
        "top_choice_probabilities",
        "stage_place_probabilities",
        "supports",
        "modal_ordering",
        "expected_ranks",
        "rank_probabilities",
        "top_k_probabilities",
        "pairwise_probabilities",
    ]
    if kind == "mixture":
        names += ["component_weights", "memberships"]
    elif kind in STANDARD:
        names += ["evidence"]
    found = {name: getattr(analysis, name)(draws) for name in names}
    return found | frames_in(analysis.diagnostics(draws), analysis.predictive_checks(draws))


def frames_in(*records):
    return {
        name: value
        for record in records
        for name in dir(record)
        if not name.startswith("_") and isinstance(value := getattr(record, name), pd.DataFrame)
    }


def plain(value):
    return json.loads(json.dumps(value, default=lambda each: np.asarray(each).tolist()))


def plain_table(table):
    return plain(
        {
            "index_names": list(table.index.names),
            "index": table.index.tolist(),
            "columns": {str(name): table[name].tolist() for name in table},
        }
    )


def plain_groups(idata):
    """The dimensions and values of each variable and coordinate, by group."""
    groups = idata.children if hasattr(idata, "children") else idata.groups()
    return {
        group: {
            name: {"dims": list(variable.dims), "values": plain(variable.values)}
            for name, variable in idata[group].variables.items()
            if variable.dtype != object or name in idata[group].coords
        }
        for group in groups
    }


def plain_rankings(data):
    names = "orderings ranks available items n_items columns n_empty n_tied credit"
    return plain({name: getattr(data, name) for name in [*names.split(), "coords"]})
