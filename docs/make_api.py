"""Print the API reference, made from the docstrings of the public names."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from typing import Any

import pymc_epl


def signature(name: str, target: Any) -> str:
    is_distribution = hasattr(target, "dist")
    if is_distribution or (inspect.isclass(target) and not dataclasses.is_dataclass(target)):
        target = target.dist if is_distribution else target.__init__
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(target).parameters.values()
        if parameter.name != "self"
    ]
    listed = str(inspect.Signature(parameters))
    return f"{name}(name, {listed[1:]}" if is_distribution else f"{name}{listed}"


def as_markdown(docstring: str) -> str:
    """NumPy-style sections become bold headings, and their entries become lists."""
    text, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.M)
    for heading, body in zip(sections[::2], sections[1::2], strict=True):
        if heading not in ("Notes", "Examples", "References"):
            body = re.sub(r"^(\S.*)$", r"- `\1`", body, flags=re.M).replace("\n    ", "\n  ")
        text += f"**{heading}**\n\n{body}"
    return text.replace("``", "`").strip()


def entries(prefix: str, module: Any) -> Iterator[str]:
    members = {name: getattr(module, name) for name in module.__all__}
    yield f"## `{prefix}`\n\n{inspect.getdoc(module)}"
    for name, member in members.items():
        if callable(member):
            methods = vars(member) if inspect.isclass(member) else {}
            makers = [method for method in methods if method.startswith(("from_", "to_", "with_"))]
            heading = name if makers else signature(name, member)
            yield f"### `{heading}`\n\n{as_markdown(inspect.getdoc(member) or '')}"
            for maker in makers:
                bound = getattr(member, maker)
                described = as_markdown(inspect.getdoc(bound) or "")
                yield f"### `{signature(f'{name}.{maker}', bound)}`\n\n{described}"
        elif not inspect.ismodule(member):
            yield f"### `{name}`\n\n`{member!r}`"
    for name, member in members.items():
        if inspect.ismodule(member):
            yield from entries(f"{prefix}.{name}", member)


if __name__ == "__main__":
    introduction = "Only these names are public. `docs/make_api.py` makes this page."
    print("\n\n".join(["# API reference", introduction, *entries("pymc_epl", pymc_epl)]))
