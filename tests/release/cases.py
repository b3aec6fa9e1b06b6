"""The data, models and tables that the fixtures hold. This runs on each release and here."""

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


def long_table():
    """The complete rankings, with a column that varies by row, one by item and three by ranker."""
    who, what = np.divmod(np.arange(4 * N_RANKERS), 4)
    columns = {
        "who": who,
        "what": np.array(ITEMS)[what],
        "rank": np.argsort(simulated().orderings).ravel() + 1,
        "x": np.random.RandomState(2).normal(size=len(who)).round(2),
        "price": 1.0 + what**2,
        "age": 20 + who,
        "team": np.array(["a", "b"])[GROUP[who]],
        "weight": 1 + who % 3,
    }
    return pd.DataFrame(columns)


def read(kind):
    """Rankings of a kind that 0.2 brought."""
    table, options = long_table(), {}
    if kind == "covariates":
        options = {"covariates": ["x", "price", "age", "team"]}
    elif kind == "weighted_ties":
        table["rank"] = table["rank"].mask((table["rank"] == 3) & (table["team"] == "a"), 2)
        options = {"ties": "hidden", "weights": "weight"}
    elif kind == "choices":
        table["rank"] = table["rank"].where(table["rank"] == 1)
        options = {"unplaced": "below"}
    else:
        first, second = np.array(ITEMS)[simulated().orderings[:, 1:3]].T
        winner = np.where(np.arange(N_RANKERS) % 5 == 0, second, first).astype(object)
        if kind == "draws":
            winner[::4], options = "draw", {"ties": "draw"}
        games = pd.DataFrame({"home": first, "away": second, "winner": winner})
        return epl.read_rankings(games, layout="pairs", **options)
    return epl.read_rankings(table, layout="long", columns=["who", "what", "rank"], **options)


def rankings(kind):
    return read(kind) if kind in READ else simulated(kind)


READ = ("covariates", "weighted_ties", "choices", "pairs", "draws")


# The kind of data and the arguments of `fit`.
STANDARD = {
    "standard": ("complete", {}),
    "unrestricted": ("complete", {"constrained": False}),
    "top_k": ("top_k", {}),
    "subsets": ("subsets", {}),
    "mixture": ("complete", {"components": 2}),
}
OWN = ("grouped", "logit")
SINCE_0_2 = {
    "known": ("complete", {"order": "backward"}),
    "listed": ("weighted_ties", {"order": ["forward", "backward"]}),
    "choices": ("choices", {}),
    "pairs": ("pairs", {}),
    "draws": ("draws", {}),
    "formula": ("covariates", {"formula": "scale(x) + np.log(price) + (0 + item | team)"}),
    "order_by": ("covariates", {"formula": "item + item:scale(age)", "order_by": "team"}),
}
# Each release's commit, and the kinds of result that it stored.
KINDS = {"ae96f50": (*STANDARD, *OWN), "c8afb4c": (*STANDARD, *OWN, *SINCE_0_2)}
FIRST = "ae96f50"


def own_model(kind):
    """A model as a user writes one. None for the kinds that `fit` builds."""
    if kind not in OWN:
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


def models(release):
    models = {kind: own_model(kind) for kind in OWN}
    for kind, (data, options) in STANDARD.items():
        models[kind] = epl.build_model(simulated(data), **options)
    with pm.Model() as models["marginal"]:
        epl.MarginalEPL("y", logit_p=pm.Normal("x", shape=4), observed=simulated().orderings)
    with pm.Model() as models["plain"]:
        epl.PlackettLuce("y", pm.Gamma("p", 1, 1, shape=4), observed=simulated().orderings)
    if release != FIRST:
        for kind in ("known", "listed", "formula"):
            data, options = SINCE_0_2[kind]
            models[kind] = epl.build_model(rankings(data), **options)
    return models


def sampled(kind):
    if kind in OWN:
        return pm.sample(model=own_model(kind), **SAMPLING)
    data, options = (STANDARD | SINCE_0_2)[kind]
    return epl.fit(
        rankings(data), **options, **SAMPLING | {"draws": 60 if kind in STANDARD else 20}
    )


def log_density(model, point):
    uncompiled = Mode(linker="py", optimizer=None)
    return float(model.compile_fn(model.logp(), inputs=model.value_vars, mode=uncompiled)(point))


def libraries():
    """The versions on which a pickled model depends."""
    found = {name: version(name) for name in ("pymc", "pytensor")}
    return found | {"python": "{}.{}".format(*sys.version_info)}


def batches(release):
    """By the name of a checkpoint, its kinds of data and its arguments."""
    found = {"batch": (("complete", "partial"), {"epl": {"moves": [moves.ModeJump(every=2)]}})}
    if release != FIRST:
        priors = {"x": pm.Normal.dist(0, 2), "price": 3}
        found["batch_ragged"] = (("draws", "weighted_ties"), {"order": "forward"})
        found["batch_formula"] = (("covariates",), {"formula": "x + price", "priors": priors})
    return found


def batch(release, name, checkpoint, **options):
    kinds, settings = batches(release)[name]
    datasets = {kind: rankings(kind) for kind in kinds}
    settings |= {"draws": 20, "tune": 20, "chains": 1}
    return epl.fit_many(datasets, checkpoint=checkpoint, progressbar=False, **settings, **options)


STUDIES = {"default": None, "paper": moves.PAPER}


def study(name, checkpoint, replicates=2, **options):
    settings = {"draws": 30, "tune": 10, "moves": STUDIES[name], "progressbar": False}
    return epl.study.recovery(4, [20, 50], replicates, checkpoint=checkpoint, **settings, **options)


def study_command(checkpoint):
    flags = "--items 4 --rankings 20 --replicates 2 --draws 30 --tune 10 --moves paper-no-swap"
    return ["study", *flags.split(), "--cores", "1", "--quiet", "--checkpoint", str(checkpoint)]


def tables(draws, kind, release):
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
    if release != FIRST:
        names += ["leaderboard"]
    if kind in ("formula", "order_by"):
        names += ["coefficients"]
    found = {name: getattr(analysis, name)(draws) for name in names}
    if release != FIRST and kind not in OWN:
        ranker = {"age": 30, "team": "a", "x": dict.fromkeys(ITEMS, 0.0)}
        wanted = {"formula": ("x", "team"), "order_by": ("age", "team")}.get(kind, ())
        covariates = {name: ranker[name] for name in wanted} or None
        found["predict"] = analysis.predict(draws, list(ITEMS), covariates=covariates)
    checks = [] if kind == "draws" else [analysis.predictive_checks(draws)]
    return found | frames_in(analysis.diagnostics(draws), *checks)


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


def plain_frame(data):
    return plain_table(data.to_frame().astype(object).fillna("missing"))


def plain_rankings(data):
    names = "orderings ranks available items n_items columns n_empty n_tied credit"
    return plain({name: getattr(data, name) for name in [*names.split(), "coords"]})
