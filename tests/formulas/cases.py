"""Simulated rankings with covariates, and exact answers that share no code with the library."""

import itertools
import warnings

import numpy as np
import pandas as pd

import pymc_epl as epl

QUIET = {"progressbar": False, "random_seed": 1}


def places(order, n_shown):
    """Those that an order fills in a ranking of `n_shown` items."""
    if n_shown == len(order):
        return list(order)
    free, filled = list(range(n_shown)), []
    for stage in range(n_shown):
        filled.append(free.pop(0 if order[stage] == min(order[stage:]) else -1))
    return filled


def sign(order):
    return 1 if order[0] < len(order) / 2 else -1


def top_or_bottom(n_items):
    every = itertools.permutations(range(n_items))
    return [o for o in every if all(o[t] in (min(o[t:]), max(o[t:])) for t in range(n_items))]


def grid(n_rankers, n_items, rng):
    """A long table: `x` by ranker and item, `price` by item, `age` and `region` by ranker."""
    who, item = np.divmod(np.arange(n_rankers * n_items), n_items)
    columns = {
        "who": who,
        "what": np.array([f"i{k}" for k in range(n_items)])[item],
        "x": rng.normal(size=len(who)),
        "price": (1 + np.arange(n_items) ** 1.5)[item],
        "age": rng.uniform(20, 60, n_rankers)[who],
        "region": np.array(["north", "south"])[who % 2],
    }
    return pd.DataFrame(columns)


def ranked(table, liking, order_of, rng):
    """The table with ranks. `order_of` is an order, or gives that of a ranker's number."""
    noise, liking, ranks = rng.gumbel(size=len(table)), np.asarray(liking), np.zeros(len(table))
    for who, rows in table.groupby("who").indices.items():
        order = order_of(who) if callable(order_of) else order_of
        picks = np.argsort(-(sign(order) * liking[rows] + noise[rows]))
        ranks[rows[picks]] = np.add(places(order, len(rows)), 1)
    return table.assign(rank=ranks)


def read(table, **options):
    columns = ["who", "what", "rank"]
    others = [name for name in table if name not in (*columns, options.get("weights"))]
    return epl.read_rankings(table, layout="long", columns=columns, covariates=others, **options)


def log_likelihood(frame, likings, order):
    """Of the rows of `to_frame`, with `likings` by (point, row), by listing all completions."""
    total, supports = np.zeros(len(likings)), np.exp(sign(order) * likings)
    for rows in frame.groupby("ranking").indices.values():
        ranks = frame["rank"].iloc[rows].astype(float).fillna(np.inf).to_numpy()
        probability = 0.0
        for ordering in itertools.permutations(range(len(rows))):
            if all(ranks[a] <= ranks[b] for a, b in itertools.pairwise(ordering)):
                picked = supports[:, rows[np.array(ordering)[places(order, len(rows))]]]
                probability += (picked / picked[:, ::-1].cumsum(axis=1)[:, ::-1]).prod(axis=1)
        total += np.log(probability) * (frame["weight"].iloc[rows[0]] if "weight" in frame else 1)
    return total


def stepper(data, formula, order=None, order_by=None, priors=None, **options):
    options |= {"formula": formula, "order": order, "order_by": order_by, "priors": priors}
    with warnings.catch_warnings(action="ignore"):
        model = epl.build_model(data, **options)
    return model, epl.EPLStep(model=model)


def run(model, step, n_draws, seed=0, n_tune=100):
    """One chain without `pm.sample`, whose compiling would take longer. By value variable."""
    point = model.initial_point(random_seed=seed)
    step.set_rng(np.random.default_rng(seed))
    kept = []
    for turn in range(n_tune + n_draws):
        step.tune = turn < n_tune
        point, [stats] = step.step(point)
        kept.append(point | stats)
    return {name: np.array([each[name] for each in kept[n_tune:]]) for name in kept[0]}
