import ast
import re


def named(data):
    """Each ordering as names, with None for a place that is not reported."""
    return [[data.items[i] if i >= 0 else None for i in row] for row in data.orderings.tolist()]


def spell(data):
    """Orderings of one-letter items as words, such as "ba? cab". Unseen items have no place."""
    rows = zip(named(data), data.available.sum(axis=1), strict=True)
    return " ".join("".join(name or "?" for name in row[:n_shown]) for row, n_shown in rows)


def lines(data):
    """Each ranking as "a > b = c [d]", built from the long table."""
    found = []
    for _, rows in data.to_frame().groupby("ranking"):
        tiers = (" = ".join(tier["item"]) for _, tier in rows.groupby("rank"))
        rest = ", ".join(rows["item"][rows["rank"].isna()])
        found.append(" > ".join(tiers) + f" [{rest}]" * bool(rest))
    return found


_STRING = r'"(?:[^"\\]|\\.)*"'
_OPTION = rf"\b(\w+)=({_STRING}|\[(?:{_STRING}|[^\]])*\]|\{{(?:{_STRING}|[^}}])*\}}|\d+|False|True)"


def offers(message):
    """The options that a message names, as pairs."""
    return [(name, ast.literal_eval(value)) for name, value in re.findall(_OPTION, message)]


def readings(message):
    """The options of each reading that a message offers."""
    found = re.findall(rf"[Pp]ass (layout={_STRING}(?:, {_OPTION})*)", message)
    return [dict(offers(match[0])) for match in found]
