"""A call in a formula as Python's own syntax tree, and the name that it has in results."""

import ast
import copy
import keyword
import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

TOKENS = re.compile(
    r"""(?P<text>(?P<quote>'''|\"\"\"|'|")(?:\\.|[^\\])*?(?P=quote))
    |(?P<quoted>`[^`]*`)|(?P<number>\.?\d[\w.]*)|(?P<name>[^\W\d][\w.]*)|(?P<sign>\*\*|\S)""",
    re.VERBOSE | re.DOTALL,
)
_COMPREHENSIONS = ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp


class Component(NamedTuple):
    """A factor as it was written."""

    name: str
    key: str  # the same however it is spelt
    call: ast.expr | None = None  # None for a column


def free_names(node: ast.AST, bound: frozenset[str] = frozenset()) -> Iterator[ast.Name]:
    """Those that no lambda or comprehension binds."""
    if isinstance(node, ast.Name) and node.id not in bound:
        yield node
    inner, outer = bound, list[ast.AST]()
    if isinstance(node, ast.Lambda):
        inner |= {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
        outer = [node.args]
    elif isinstance(node, _COMPREHENSIONS):
        inner |= {name.id for each in node.generators for name in free_names(each.target)}
        yield from free_names(node.generators[0].iter, bound)
    for child in ast.iter_child_nodes(node):
        yield from free_names(child, bound if child in outer else inner)


def _is_plain(name: str) -> bool:
    """Whether Python reads it as this very name."""
    is_kept = unicodedata.normalize("NFKC", name) == name
    return name.isidentifier() and is_kept and not keyword.iskeyword(name)


def _with_stand_ins(text: str, columns: Collection[str]) -> tuple[str, dict[str, str]]:
    """With a plain name for each `quoted` one, and for columns such as class or Sepal.Length."""
    names: dict[str, str] = {}

    def replaced(token: re.Match[str]) -> str:
        name, rest = token[0], ""
        if token.lastgroup == "quoted":
            name = name[1:-1]
        elif token.lastgroup == "name" and not text[: token.start()].endswith("."):
            if text[token.end() :].lstrip().startswith("("):
                name = name.rpartition(".")[0]
            while name and name not in columns:
                name = name.rpartition(".")[0]
            if not name or _is_plain(name) or name in ("True", "False", "None"):
                return token[0]
            rest = token[0][len(name) :]
        else:
            return name
        names[stand_in := f"_quoted_{len(names)}_"] = name
        return f" {stand_in}{rest} "

    return TOKENS.sub(replaced, text).strip(), names


class _Restored(ast.NodeTransformer):
    def __init__(self, names: dict[str, str], columns: Collection[str]) -> None:
        self.names, self.columns = names, columns

    def visit_Name(self, node: ast.Name) -> ast.AST:
        node.id = self.names.get(node.id, node.id)
        return node

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        node.arg = self.names.get(node.arg or "", node.arg)
        return self.generic_visit(node)

    def visit_Set(self, node: ast.Set) -> ast.AST:
        """No set can hold a column, so {x + 1} is I(x + 1) here too."""
        self.generic_visit(node)
        if len(node.elts) == 1 and any(each.id in self.columns for each in free_names(node)):
            return ast.Call(ast.Name("I", ast.Load()), node.elts, [])
        return node


class _Spelt(ast.NodeTransformer):
    """Where `ast.unparse` differs from the names that results have always had."""

    def __init__(self, source: str) -> None:
        self.source = source

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if isinstance(node.value, str):
            return ast.Name(ast.get_source_segment(self.source, node) or repr(node.value))
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        reads_as_arithmetic = re.search(r" (\*\*|[-+*/<>]|[<>=!]=) ", node.id)
        return ast.Name(f"`{node.id}`") if reads_as_arithmetic else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        is_signed = isinstance(node.right, ast.UnaryOp) and not isinstance(node.right.op, ast.Not)
        if isinstance(node.op, ast.Pow) and is_signed:
            node.right = ast.Name(ast.unparse(node.right))
        return node


def read_call(text: str, columns: Collection[str]) -> Component:
    source, names = _with_stand_ins(text, columns)
    try:
        tree = _Restored(names, columns).visit(ast.parse(source, mode="eval").body)
    except SyntaxError as error:
        raise ValueError(f"{text!r} is not Python ({error.msg})") from None
    name = ast.unparse(_Spelt(source).visit(copy.deepcopy(tree)))
    return Component(name, ast.dump(tree), tree)
