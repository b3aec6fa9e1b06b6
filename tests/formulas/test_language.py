"""A formula is read whole or refused, and what is inside a call means what it does in Python."""

import ast
import itertools
import warnings

import formulae
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_epl as epl
from pymc_epl.design.recipes import follow
from pymc_epl.models.formulas.evaluation import Evaluator
from pymc_epl.models.formulas.layout import make_design
from pymc_epl.models.formulas.parsing import parse
from tests.formulas.cases import grid, ranked, read

GENERATED = settings(max_examples=150, derandomize=True, deadline=None, database=None)
ODD_NAMES = ["a b", "Sepal.Length", "class", "x.1", "\N{MICRO SIGN}g", "scale", "x - y", "np"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = grid(8, 3, rng)
    table["y"], table["d"] = rng.uniform(1, 2, 24), rng.integers(-4, 5, 24)
    table["pop"], table["long"] = rng.integers(10**7, 10**8, 24), 2**60 + np.arange(24)
    table["kind"] = np.array(["a)", "b+c", "it's"])[rng.integers(3, size=24)]
    for name in ODD_NAMES:
        table[name] = rng.uniform(1, 2, 24)
    covariates = table.drop(columns=["who", "what"]).assign(
        ranking=table["who"], item=table["what"]
    )
    return read(ranked(table[["who", "what"]], table["x"], (0, 1, 2), rng)).with_covariates(
        covariates
    )


@pytest.fixture(scope="module")
def frame(data):
    return data.to_frame()


def names(formula):
    return [term.name for term in parse(formula, ODD_NAMES)]


def evaluated(frame, call):
    [[[component], _]] = parse(call, frame.columns)
    return Evaluator(frame, ["i0", "i1", "i2"]).evaluate(component)


def cube(values):
    return np.log(values**3)


def last_digit(values):
    return values**2 % 10


p = 3  # also the name of a transform in formulae
LOOKUP = np.arange(9.0) ** 2


@pytest.mark.parametrize(
    "formula",
    [
        "a*b + c",
        "(a + b + c)**2 - a:c",
        "a/b/c + (1 | g/h)",
        "(a + b):(c + d) + (a + b | g:h)",
        "rank ~ (0 + a*b | g) + c - 1",
        "(-1 + a | g) + (b | g + h) - (1 | h)",
        "a + b | g",
        "np.log( a+1 ) + I(a**-1) + {a*-b/.50} + I(((a*b))+0.00001) + np.log({a + 1})",
        """T(a,"x") + T(b, ref='y') + bs(a,df = 4) + poly(a, 2, raw=True):b + I(a>=2)""",
        "`a b`:c + np.log(`a b`) + C(class) + Sepal.Length + I(x.1 * Sepal.Length) + 'd'",
    ],
)
def test_terms_have_the_names_and_the_order_that_formulae_gave_them(formula):
    model = formulae.model_description(formula)
    expected = [term.name for term in model.terms if term.name != "Intercept"]
    assert [term.name for term in parse(formula, ["a", *ODD_NAMES])] == expected


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a*b - b:a", ["a", "b"]),
        ("(a + b)*(a + b)", ["a", "b", "a:b"]),
        ("(a + b)/(c:d + e)", ["a", "b", "a:b:c:d", "a:b:e"]),
        ("(a + b - 1 | g)", ["a|g", "b|g"]),
        ("rank ~ a | g", ["1|g", "a|g"]),
        ("(a + b)**1000000000000", ["a", "b", "a:b"]),
        ("I((a + b) * c) + I(a + b * c)", ["I((a + b) * c)", "I(a + b * c)"]),
        ("I((-d)**2) + I(-d**2)", ["I((-d) ** 2)", "I(-d ** 2)"]),
        ("I(`x - y` * 2) + I(x - y * 2)", ["I(`x - y` * 2)", "I(x - y * 2)"]),
        ("f(a, k=1) + f(a, k=2) + f(a,k=1)", ["f(a, k=1)", "f(a, k=2)"]),
    ],
)
def test_what_formulae_misread(formula, expected):
    assert names(formula) == expected


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("price quality", "'quality' stands where"),
        ("price + quality) + item", r"'\) \+ item' stands where"),
        ("price, quality", "', quality' stands"),
        ("price # + quality", "cannot be read"),
        ("price^2", "cannot be read"),
        ("(price + quality", "closing bracket"),
        ("log(price]", "closing"),
        ("log(price) quality", "'quality' stands"),
        ("log(price).abs()", r"inside I\(\)"),
        ("I(price quality)", "is not Python"),
        ("`price", "cannot be read"),
        ("2 * price", "cannot be read"),
        ("", "cannot be read"),
        ("rank ~ price ~ item", "cannot be read"),
        pytest.param("(" * 5000, "cannot be read", id="deep"),
        *((f"price{sign}(quality|item)", "group term") for sign in "*:/|"),
        ("(price + (1|item)):age", "group term"),
        ("(a + b + (1|item))**2", "group term"),
        ("((1|item) | region)", "group term"),
        ("price - qualty", "takes out 'qualty'"),
        ("price - (1|item)", r"takes out '1\|item'"),
        ("-price + item", "takes out 'price'"),
        ("price + price**2", r"I\(price \*\* 2\)"),
        ("(a + b)**2.5", "whole power"),
        ("(1 + a):b", "0, 1 or no term"),
        ("a + (0 | g)", "0, 1 or no term"),
        ("kind[up]", r"I\(kind == 'up'\)"),
    ],
)
def test_nothing_is_dropped(formula, message):
    with pytest.raises(ValueError, match=message):
        parse(formula)


@GENERATED
@given(st.lists(st.sampled_from([*"()+*:/|, ", "X", "X", "X", "f(X)"]), max_size=9))
def test_any_text_is_refused_or_has_every_name_in_a_term(pieces):
    numbered = [piece.replace("X", f"v{at}") for at, piece in enumerate(pieces)]
    try:
        found = " ".join(names(" ".join(numbered)))
    except ValueError:
        return
    assert all(piece in found for piece in numbered if "v" in piece)


def _compound(inner):
    signs = st.sampled_from(["+", "-", "*", "/", "**", "//", "%"])
    tests = st.builds("({} {} {})".format, inner, st.sampled_from(["<", ">=", "!="]), inner)
    return st.one_of(
        st.builds("{} {} {}".format, inner, signs, inner),
        st.builds("({} {} {})".format, inner, signs, inner),
        st.builds("-{}".format, inner),
        st.builds("np.{}({})".format, st.sampled_from(["abs", "tanh", "square"]), inner),
        st.builds("(1.0 * ({} {} ~(x > 0)))".format, tests, st.sampled_from("&|^")),
    )


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "d", "d", "pop", "2", "3", "1e-3", ".5"]), _compound, max_leaves=6
)


@GENERATED
@given(EXPRESSIONS)
def test_generated_expressions_agree_with_numpy(frame, text):
    text, columns = f"y + ({text})", {k: frame[k].to_numpy(float) for k in ("x", "y", "d", "pop")}
    tree = ast.parse(text, mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant):
            node.value = float(node.value)
    try:
        with np.errstate(all="ignore"):
            expected = eval(compile(tree, "", "eval"), {"np": np} | columns)
    except (ArithmeticError, TypeError):
        expected = np.array(np.nan)
    if np.iscomplexobj(expected) or not np.isfinite(expected).all():
        with pytest.raises(ValueError, match=r"Correct it|finite"):
            evaluated(frame, f"I({text})")
        return
    found = evaluated(frame, f"I({text})")
    np.testing.assert_allclose(found.values[:, 0], expected, rtol=1e-9)
    assert ast.dump(ast.parse(found.factor.name)) == ast.dump(ast.parse(f"I({text})"))
    np.testing.assert_allclose(follow(found.factor.recipe, columns), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("I(-d**2)", lambda t: -(t.d**2)),
        ("I(2**y**2)", lambda t: 2 ** (t.y**2)),
        ("I(pop**3)", lambda t: t["pop"] ** 3.0),
        ("I(pop**-1)", lambda t: 1 / t["pop"]),
        ("I(pop * pop * pop * (d & 1))", lambda t: t["pop"] ** 3.0 * (t.d % 2)),
        ("I(pop << 50)", lambda t: t["pop"] * 2.0**50),
        ("I(y * pop.max()**3)", lambda t: t.y * t["pop"].max() ** 3.0),
        ("I(y * np.power(10, 30))", lambda t: t.y * 1e30),
        ("np.power(pop, 3)", lambda t: t["pop"] ** 3.0),
        ("pop.pow(3)", lambda t: t["pop"] ** 3.0),
        ("poly(pop, 3, raw=True)", lambda t: t["pop"].to_numpy()[:, None] ** [1.0, 2, 3]),
        ("cube(pop)", lambda t: 3 * np.log(t["pop"])),
        ("last_digit(pop * 9 + 1)", lambda t: (t["pop"] * 9 + 1) ** 2 % 10),
        ("I(long % 2)", lambda t: np.arange(24) % 2),
        ("I(LOOKUP[d + 4])", lambda t: (t.d + 4) ** 2),
        ("I(y**p)", lambda t: t.y**3),
        ("I(-1 < d <= 2)", lambda t: t.d.isin([0, 1, 2])),
        ("I(-(x > 0) + (d > 0) / 2)", lambda t: -1.0 * (t.x > 0) + 0.5 * (t.d > 0)),
        ("np.clip(x, a_min=-.5, a_max=None)", lambda t: t.x.clip(-0.5)),
        ("""kind.isin(["a)", "it's"])""", lambda t: t.kind != "b+c"),
        ("{kind.isin({'b+c'})}", lambda t: t.kind == "b+c"),
        (
            "I(kind.map({'a)': 1, 'b+c': 5}).fillna(0))",
            lambda t: (t.kind == "a)") + 5 * (t.kind == "b+c"),
        ),
        ("I(x.astype(object))", lambda t: t.x),
        (
            "I(x - x.groupby(ranker).transform('mean'))",
            lambda t: t.x - t.groupby("ranker").x.transform("mean"),
        ),
        ("y.apply(lambda x: max(x, 1.5))", lambda t: t.y.clip(1.5)),
        ("I([x * p for x in y])", lambda t: 3 * t.y),
        ("offset(np.where(x > 0, 1, 0))", lambda t: t.x > 0),
        ("scale(scale)", lambda t: (t.scale - t.scale.mean()) / t.scale.std(ddof=0)),
        ("np.log(np)", lambda t: np.log(t["np"])),
        ("I(`a b`.abs() * class + x.1)", lambda t: t["a b"] * t["class"] + t["x.1"]),
        ("I(Sepal.Length.abs() / \N{MICRO SIGN}g)", lambda t: t["Sepal.Length"] / t[ODD_NAMES[4]]),
    ],
)
def test_a_call_is_python(frame, call, expected):
    wanted = np.asarray(expected(frame), dtype=float).reshape(24, -1)
    np.testing.assert_allclose(evaluated(frame, call).values, wanted, rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("I(x > 0 and y > 1)", r"take &, \|"),
        ("I(pop // 0)", "is inf"),
        ("I(x * 9**9**9)", "OverflowError"),
        ("I(x * 1j)", "real numbers"),
        ("I(x, y)", "TypeError"),
        ("poly(x, 0)", "value for each row"),
        ("offset(2)", "value for each row"),
        ("I(x * rank)", "what the formula explains"),
    ],
)
def test_a_bad_call_is_named(frame, call, message):
    with pytest.raises(ValueError, match=message):
        evaluated(frame, call)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x:x", "only x"),
        ("I((x > 0) + (d > 0))", "means 'or'"),
        ("center(x)", "not your own 'center'"),
        ("bs(y, df=3, upper_bound=1.5)", "extrapolates"),
    ],
)
def test_a_likely_slip_is_warned_of(data, formula, message):
    def center(values):
        return values - values.median()

    with pytest.warns(UserWarning, match=message):
        make_design(data, formula, None)


def test_bits_of_numbers_are_not_stored_as_conditions(frame):
    assert evaluated(frame, "I((1 * (d > 0)) & 1)").factor.recipe is None


def test_a_coding_keeps_the_order_of_the_categories(frame):
    levels = ["it's", "b+c", "unused", "a)"]
    for call, is_ordered in itertools.product(["kind", "C(kind)", "S(kind)"], [False, True]):
        own = frame.assign(kind=pd.Categorical(frame["kind"], levels, is_ordered))
        assert evaluated(own, call).factor.levels == ["it's", "b+c", "a)"]


@pytest.mark.parametrize("call", ["bs(y, df=4)", "poly(y, 2)", "poly(2 * y, 3, raw=True)"])
def test_a_curve_warns_beyond_the_fitted_values(frame, call):
    recipe = evaluated(frame, call).factor.recipe
    with warnings.catch_warnings(action="error"):
        follow(recipe, frame)
    for value in (0.9, 2.1):
        with pytest.warns(UserWarning, match=r"of y was fitted from .* outside .* extrapolated"):
            follow(recipe, {"y": np.array([1.5, value])})


def test_a_key_of_priors_is_read_whole(data):
    formula = "x + I((x > 0) | (d > 0)) + (0 + y | I((age > 30) | (age < 25)))"
    model = epl.build_model(data, formula=formula, priors={"I((x>0)|(d>0))": 2})
    assert "I((age > 30) | (age < 25))_group" in model.coords
    for key in ("x y", "x + y", "x:d"):
        with pytest.raises(ValueError, match="not a term"):
            epl.build_model(data, formula=formula, priors={key: 2})
