"""A formula's text as terms. Every character is either used or refused, and none is run."""

import itertools
import math
import re
import warnings
from collections.abc import Collection, Iterable
from typing import NamedTuple

from pymc_epl.models.formulas.expressions import TOKENS, Component, read_call

MOST_TERMS = 5000
_MOST_PRODUCTS = 20 * MOST_TERMS  # before equal ones are merged
_LEVELS = ("|",), ("+", "-"), ("*", "/"), (":",), ("**",)  # the loosest first


class Parsed(NamedTuple):
    factors: tuple[Component, ...] = ()  # empty for an intercept
    by: tuple[Component, ...] = ()

    @property
    def name(self) -> str:
        own, by = (":".join(each.name for each in side) for side in self)
        return f"{own or 1}|{by}" if self.by else own

    @property
    def key(self) -> tuple[frozenset[str], ...]:
        return tuple(frozenset(each.key for each in side) for side in self)


_INTERCEPT = Parsed()


class _Sum(NamedTuple):
    terms: dict[object, Parsed]
    has_zero: bool = False  # whether the intercept was taken out


class _Refusal(ValueError):
    """Of text that has been read. It names its own remedy."""


def _check_count(count: int, most: int) -> None:
    if count > most:
        raise _Refusal(
            f"expands to more than {MOST_TERMS:,} terms. Lower the power, or list only the "
            "interactions that you need."
        )


def _sum(terms: Iterable[Parsed]) -> _Sum:
    distinct: dict[object, Parsed] = {}
    for term in terms:
        distinct.setdefault(term.key, term)
        _check_count(len(distinct), MOST_TERMS)
    return _Sum(distinct)


def _product(terms: Iterable[Parsed]) -> Parsed:
    return Parsed(tuple({each.key: each for term in terms for each in term.factors}.values()))


def _plain(side: _Sum, sign: str) -> list[Parsed]:
    terms = list(side.terms.values())
    if grouped := [term for term in terms if term.by]:
        raise _Refusal(
            f"has the group term ({grouped[-1].name}) inside {sign!r}. Add a group term with +, "
            "and put any interaction within it, as in (0 + price:quality | item)."
        )
    if side.has_zero or not terms or _INTERCEPT in terms:
        raise _Refusal(
            f"has 0, 1 or no term beside {sign!r}. Put terms there, or arithmetic inside I()."
        )
    return terms


def _added(left: _Sum, right: _Sum) -> _Sum:
    terms = left.terms | right.terms | left.terms  # the first place, and the first spelling
    _check_count(len(terms), MOST_TERMS)
    if right.has_zero:
        terms.pop(_INTERCEPT.key, None)
    return _Sum(terms, (left.has_zero or right.has_zero) and _INTERCEPT.key not in terms)


def _subtracted(left: _Sum, right: _Sum) -> _Sum:
    for key, term in right.terms.items():
        if key not in left.terms and term != _INTERCEPT:
            raise _Refusal(
                f"takes out {term.name!r}, which is not among the terms before it. Correct the "
                "name, or for a difference of numbers write I(a - b)."
            )
    kept = {key: term for key, term in left.terms.items() if key not in right.terms}
    rest = _Sum(kept, left.has_zero or _INTERCEPT.key in right.terms)
    return _added(rest, _sum([_INTERCEPT])) if right.has_zero else rest


def _crossed(left: _Sum, sign: str, right: _Sum) -> _Sum:
    first, second = _plain(left, sign), _plain(right, sign)
    _check_count(len(first) * len(second), _MOST_PRODUCTS)
    if len(first) == len(second) == 1 and second[0].key[0] <= first[0].key[0]:
        warnings.warn(
            f"{first[0].name}{sign}{second[0].name} in a formula is only {first[0].name}, as a "
            "term crossed with itself is that term. Put arithmetic inside I().",
            stacklevel=2,
        )
    products = map(_product, itertools.product([_product(first)] if sign == "/" else first, second))
    return _sum(itertools.chain({":": [], "/": first, "*": first + second}[sign], products))


def _raised(base: _Sum, power: int) -> _Sum:
    terms = _plain(base, "**")
    if len(terms) == 1 and power > 1:
        raise _Refusal(
            f"has {terms[0].name}**{power}, but ** crosses the terms of a sum. For a power of a "
            f"number, write I({terms[0].name} ** {power})."
        )
    sizes = range(1, min(power, len(terms)) + 1)
    for count in itertools.accumulate(math.comb(len(terms), size) for size in sizes):
        _check_count(count, _MOST_PRODUCTS)
    return _sum(_product(each) for size in sizes for each in itertools.combinations(terms, size))


def _grouped(left: _Sum, right: _Sum) -> _Sum:
    if not left.has_zero and _INTERCEPT.key not in left.terms:
        left = _added(_sum([_INTERCEPT]), left)
    slopes = _sum(term for term in left.terms.values() if term != _INTERCEPT)
    if slopes.terms or left.has_zero:
        _plain(slopes, "|")
    pairs = itertools.product(left.terms.values(), _plain(right, "|"))
    return _sum(Parsed(own.factors, by.factors) for own, by in pairs)


class _Reader:
    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text, self.columns = text, columns
        self.tokens = list(TOKENS.finditer(text))[::-1]

    def _takes(self, *signs: str) -> str:
        return self.tokens.pop()[0] if self.tokens and self.tokens[-1][0] in signs else ""

    def _unexpected(self, wanted: str) -> ValueError:
        found = repr(self.text[self.tokens[-1].start() :]) if self.tokens else "nothing"
        return ValueError(f"{found} stands where {wanted} should")

    def whole(self) -> list[Parsed]:
        if len(self.tokens) > 1 and self.tokens[-2][0] == "~":
            response = self.tokens.pop()[0].strip("`")
            if response != "rank":
                raise _Refusal(
                    f"has the response {response!r}, but the rankings are the response. Give only "
                    "what stands right of the ~."
                )
        self._takes("~")
        terms = self._joined().terms.values()
        if self.tokens:
            raise self._unexpected("a + or the end")
        return sorted((term for term in terms if term != _INTERCEPT), key=lambda t: bool(t.by))

    def _joined(self, level: int = 0) -> _Sum:
        if level == len(_LEVELS):
            return self._operand()
        left = self._joined(level + 1)
        while sign := self._takes(*_LEVELS[level]):
            if sign == "**":
                left = _raised(left, self._power())
            elif combine := {"|": _grouped, "+": _added, "-": _subtracted}.get(sign):
                left = combine(left, self._joined(level + 1))
            else:
                left = _crossed(left, sign, self._joined(level + 1))
        return left

    def _power(self) -> int:
        if self._takes("("):
            power = self._power()
            self._close()
            return power
        if not self.tokens or not re.fullmatch(r"[1-9]\d*", self.tokens[-1][0]):
            raise self._unexpected("a whole power from 1")
        return int(self.tokens.pop()[0])

    def _close(self) -> None:
        if not self._takes(")"):
            raise self._unexpected("a + or a closing bracket")

    def _operand(self) -> _Sum:
        if self._takes("+"):
            return self._operand()
        if self._takes("-"):
            return _subtracted(_Sum({}), self._operand())
        if self._takes("("):
            inner = self._joined()
            self._close()
            return inner
        if number := self._takes("0", "1", "0.0", "1.0"):
            return _sum([_INTERCEPT]) if float(number) else _Sum({}, has_zero=True)
        return _sum([Parsed((self._component(),))])

    def _component(self) -> Component:
        if self._takes("{"):
            return read_call(f"I({self._inside('}')})", self.columns)
        if not self.tokens or self.tokens[-1].lastgroup in ("sign", "number"):
            raise self._unexpected("a term")
        token = self.tokens.pop()
        name = token[0] if token.lastgroup == "name" else token[0][1:-1]
        if token.lastgroup == "name" and self._takes("("):
            return read_call(f"{name}({self._inside(')')})", self.columns)
        if self._takes("["):
            level = self._inside("]").strip("'\"")
            raise _Refusal(
                f"has {name}[{level}], which picks a level of a response. For one level, write "
                f"I({name} == {level!r})."
            )
        return Component(name, repr(name))

    def _inside(self, closing: str) -> str:
        """The text up to the bracket that closes the one just taken."""
        start, depth = self.tokens[-1].start() if self.tokens else 0, 0
        while self.tokens and (depth or self.tokens[-1][0] not in (")", "]", "}")):
            token = self.tokens.pop()[0]
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        end = self.tokens[-1].start() if self.tokens else 0
        if not self._takes(closing):
            raise self._unexpected(f"a closing {closing!r}")
        return self.text[start:end]


def parse(formula: str, columns: Collection[str] = ()) -> list[Parsed]:
    """Its terms without the intercept, the group terms last."""
    if not isinstance(formula, str):
        raise TypeError(f'formula is a {type(formula).__name__}. Give text, as in "item + price".')
    shown = repr(formula if len(formula) < 200 else f"{formula[:200]}...")
    try:
        return _Reader(formula, columns).whole()
    except _Refusal as error:
        raise ValueError(f"The formula {shown} {error}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"The formula {shown} cannot be read: {error}. Write it as in "
            '"price + item:age + (1 | item)", with arithmetic inside I() and `backticks` around a '
            "name that has spaces."
        ) from None
