"""Running a call of a formula on the columns. The only place that runs a formula's code."""

import ast
import builtins
import copy
import inspect
import warnings
from collections import ChainMap
from collections.abc import Mapping
from numbers import Integral
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulae.categorical import ENCODINGS
from formulae.transforms import TRANSFORMS

from pymc_epl.models.formulas.arithmetic import compare, kind_of, operate, without_overflow
from pymc_epl.models.formulas.expressions import free_names
from pymc_epl.models.formulas.limits import check_basis

_FUNCTIONS = {"np": np, "abs": np.abs} | {
    name: getattr(np, name) for name in ("log", "log1p", "log2", "log10", "exp", "sqrt")
}
_FOR_RESPONSES = "p", "prop", "proportion"
_CODINGS = [TRANSFORMS[name] for name in "CST"]
_STEP = "the step"  # no name in a formula's own code, as it has a space
_FOLLOWED = ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Name, ast.Attribute, ast.Subscript


def callers_names() -> Mapping[str, Any]:
    """As in Bambi, a formula may use the functions and constants that its author can."""
    frame = inspect.currentframe()
    while frame is not None and str(frame.f_globals.get("__name__")).startswith("pymc_epl."):
        frame = frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


class Run:
    """Finds a call's names. Once run, it holds what each part gave, for `freezing`."""

    def __init__(self, call: ast.expr, frame: pd.DataFrame, callers: Mapping[str, Any]) -> None:
        self.call, self.frame, self.callers = call, frame, callers
        self.values: dict[ast.AST, Any] = {}
        self.states: dict[ast.AST, Any] = {}  # of the transforms that learn from the data
        self._nodes: list[ast.AST] = []
        self.transforms = {k: v for k, v in TRANSFORMS.items() if k not in _FOR_RESPONSES}
        layers: Any = ENCODINGS, callers, self.transforms, _FUNCTIONS, vars(builtins)
        self.scope = ChainMap[str, Any](*layers)
        self._free = dict.fromkeys(free_names(call))
        self._called = {each.func for each in ast.walk(call) if isinstance(each, ast.Call)}
        modules = {
            each.value
            for each in ast.walk(call)
            if isinstance(each, ast.Attribute)
            and isinstance(module := self.scope.get(getattr(each.value, "id", "")), ModuleType)
            and hasattr(module, each.attr)
        }
        data = [each for each in self._free if each not in self._called and each not in modules]
        self.columns = {each for each in data if each.id in frame}
        self.names = list(dict.fromkeys(each.id for each in data))

    def result(self) -> Any:
        tree = ast.fix_missing_locations(ast.Expression(self._traced(self.call)))
        with np.errstate(all="ignore"):
            return eval(compile(tree, "<formula>", "eval"), {_STEP: self._step})

    def _traced(self, node: Any) -> Any:
        """A copy in which each operator, call and free name goes through `_step`."""
        if isinstance(node, list):
            return [*map(self._traced, node)]
        if not isinstance(node, ast.AST):
            return node
        keywords = []
        if node in self._free:
            parts = []
        elif isinstance(node, ast.BinOp):
            parts = self._traced([node.left, node.right])
        elif isinstance(node, ast.UnaryOp):
            parts = self._traced([node.operand])
        elif isinstance(node, ast.Compare):
            parts = self._traced([node.left, *node.comparators])
        elif isinstance(node, ast.Call):
            parts, keywords = self._traced([node.func, *node.args]), self._traced(node.keywords)
        else:
            parts = [copy.copy(node)]
            for field, child in ast.iter_fields(node):
                setattr(parts[0], field, self._traced(child))
            if not isinstance(node, _FOLLOWED) or isinstance(getattr(node, "ctx", 0), ast.Store):
                return parts[0]
        self._nodes.append(node)
        number = ast.Constant(len(self._nodes) - 1)
        return ast.Call(ast.Name(_STEP, ast.Load()), [number, *parts], keywords)

    def _step(self, number: int, /, *parts: Any, **options: Any) -> Any:
        node = self._nodes[number]
        if isinstance(node, ast.Name) and node in self._free:
            value = self._named(node)
        elif isinstance(node, ast.BinOp | ast.UnaryOp):
            value = operate(type(node.op), *parts)
        elif isinstance(node, ast.Compare):
            value = compare([*map(type, node.ops)], *parts)
        elif isinstance(node, ast.Call):
            value = self._call(node, *parts, **options)
        else:
            [value] = parts
        self.values[node] = value
        return value

    def _named(self, node: ast.Name) -> Any:
        name = node.id
        if node in self.columns:
            return self.frame[name].copy()
        if node in self._called and name in self.transforms:
            if callable(own := self.callers.get(name)) and own is not self.transforms[name]:
                warnings.warn(
                    f"{name}() in a formula is the built-in transform, and not your own {name!r}. "
                    "To use yours, give it another name.",
                    stacklevel=2,
                )
            return self.transforms[name]
        if name not in self.scope:
            raise NameError(f"there is no function called {name!r}")
        return self.scope[name]

    def _call(self, node: ast.Call, function: Any, /, *arguments: Any, **options: Any) -> Any:
        if getattr(function, "__stateful_transform__", False):
            return self._learn(node, function, arguments, options)
        if any(function is each for each in _CODINGS):
            # These keep the order of levels only if it is marked as one.
            if arguments and hasattr(first := arguments[0], "cat"):
                arguments = first.cat.remove_unused_categories().cat.as_ordered(), *arguments[1:]
            return function(*arguments, **options)
        if function is TRANSFORMS["offset"]:
            return function(*(pd.Series(each) for each in arguments), **options)
        if isinstance(function, np.ufunc) and all(isinstance(each, Integral) for each in arguments):
            return without_overflow(function, *map(np.atleast_1d, arguments), **options)[0]
        owner = getattr(function, "__self__", None)
        if isinstance(node.func, ast.Attribute) and kind_of(owner) in "iu":
            name = node.func.attr

            def method(own: Any, /, *rest: Any, **named: Any) -> Any:
                return getattr(own, name)(*rest, **named)

            return without_overflow(method, owner, *arguments, **options)
        return without_overflow(function, *arguments, **options)

    def _learn(self, node: ast.Call, kind: Any, arguments: Any, options: dict[str, Any]) -> Any:
        state = self.states[node] = kind()
        if kind.__module__ != TRANSFORMS["bs"].__module__:
            return state(*arguments, **options)
        given = inspect.signature(state).bind(*arguments, **options)
        if kind_of(x := given.arguments["x"]) in "biu":
            x = given.arguments["x"] = x.astype(float)
        check_basis(given.arguments)
        result = state(*given.args, **given.kwargs)
        if kind is TRANSFORMS["bs"] and (
            np.min(x) < state._knots[0] or np.max(x) > state._knots[-1]
        ):
            warnings.warn(
                f"bs() has bounds from {state._knots[0]:g} to {state._knots[-1]:g}, but the "
                f"data run from {np.min(x):g} to {np.max(x):g}, so it extrapolates. Widen them.",
                stacklevel=2,
            )
        return result
