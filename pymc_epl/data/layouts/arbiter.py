"""Take the one certain reading of a table, or refuse and offer those that make sense."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pymc_epl.data.advice import OptionNeeded, as_code, try_reading
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.display import first_ballots
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.nonsense import find_nonsense
from pymc_epl.data.layouts.proposals import LABELS, Layout, Proposal, Roles, Search, keys_of
from pymc_epl.data.table import list_names

_MOST_OFFERS = 4
Reading = tuple[Layout, Proposal]


def decide(layouts: Sequence[Layout], search: Search, given: Roles) -> Reading:
    """``layouts`` are those that the options allow, the most particular first."""
    for layout in layouts:
        if layout.takes(given):
            return layout, Proposal(given)
        if search.are_listed and search.options.layout and (roles := layout.roles_of(search)):
            return layout, Proposal(roles)
    if search.are_listed and search.options.layout:
        layouts_used = f'layout="{search.options.layout}" cannot use {list_names(search.columns)}.'
        raise ValueError(f"{layouts_used} {_how_to_name_roles(layouts)}")

    claims = _proposed([x for x in layouts if not x.is_fallback], search, given)
    found = claims
    if not any(proposal.is_certain for _, proposal in claims):
        fallbacks = _proposed([x for x in layouts if x.is_fallback], search, given)
        if claims:
            fallbacks = [x for x in fallbacks if _is_rival(x[1], claims, search)]
            fallbacks = [(layout, replace(own, is_certain=False)) for layout, own in fallbacks]
        found = claims + fallbacks
    certain = [(layout, proposal) for layout, proposal in found if proposal.is_certain]
    if len(certain) == 1:
        nonsense = find_nonsense(search, *certain[0])
        if search.is_asked or not nonsense:
            search.table.notes += filter(None, (certain[0][1].warning, nonsense))
            return certain[0]

    error = _offer(found, search)
    if error is None and not search.is_asked:
        others = [layout for layout in layouts if not layout.is_fallback]
        error = _offer(
            _proposed(others, replace(search, is_asked=True), given), search, must_run=True
        )
    doubts = [find_nonsense(search, *reading) or reading[1].doubt for reading in found[:1]]
    fact = f"No ranking was found among {list_names(search.table.columns)} in {search.table.name}."
    raise error or ValueError(" ".join(filter(None, [fact, *doubts, _how_to_name_roles(layouts)])))


def _is_rival(proposal: Proposal, claims: list[Reading], search: Search) -> bool:
    """Whether it is a plain ranking of its own, and not a part of what another layout claims."""
    columns = set(proposal.columns)
    roles = [set(own) for _, claim in claims for own in claim.roles.values()]
    is_part = columns not in roles and any(columns & own for own in roles)
    return proposal.is_certain and not is_part and search.has_clear_ranking()


def _proposed(layouts: Sequence[Layout], search: Search, given: Roles) -> list[Reading]:
    """With the roles that the user gave. A column of outcomes goes to the first that claims it."""
    found: list[Reading] = []
    unlabelled = replace(search, columns=[c for c in search.columns if c not in keys_of(given)])
    for layout in layouts:
        taken = [c for _, own in found if not layout.is_fallback for c in own.columns[-2:]]
        for proposal in layout.propose(search if layout.is_long else unlabelled):
            named = [role for role in given if layout.is_long or role not in LABELS]
            agrees = all(proposal.roles.get(role) == given[role] for role in named)
            own = replace(proposal, roles=proposal.roles | given)
            own.is_certain &= agrees
            is_valid = layout.takes(own.roles) and len(set(own.columns)) == len(own.columns)
            if is_valid and proposal.columns[-1] not in taken:
                found.append((layout, own))
    return found


def _offer(found: list[Reading], search: Search, *, must_run: bool = False) -> OptionNeeded | None:
    """The error that shows each reading's options beside the first rankings that they give."""
    sensible = [reading for reading in found if not find_nonsense(search, *reading)]
    tried = [(*reading, *_try(search, *reading)) for reading in sensible[: 2 * _MOST_OFFERS]]
    tried = [each for each in tried if each[-1]]
    # A reading that stops at a faulty cell is still the best advice, where no other runs.
    offers = [each for each in tried if each[-1].startswith(" if")][:_MOST_OFFERS] or tried[
        : not must_run
    ]
    if not offers:
        return None
    layout, _, trial, _ = offers[0]
    fact = f"can be read in {len(offers)} ways" if offers[1:] else f"seems to {layout.description}"
    sentences = [f"{search.table.name} {fact}.", *(proposal.doubt for _, proposal, *_ in offers)]
    for index, (*_, options, outcome) in enumerate(offers):
        sentences.append(f"{'Or pass' if index else 'Pass'} {as_code(**options)}{outcome}")
    if search.options.best is None and any("best" in options for *_, options, _ in offers):
        sentences.append('Use best="lowest" if the lowest number comes first.')
    return OptionNeeded(" ".join(dict.fromkeys(filter(None, sentences))), **trial)


def _try(search: Search, layout: Layout, proposal: Proposal) -> tuple[dict[str, Any], str]:
    """The options that select a reading, and the rest of the sentence that offers it, if any."""
    table = replace(search.table, notes=[])
    options: dict[str, Any] = {"layout": layout.name}
    if layout.items_in != "columns":
        options["items_in"] = layout.items_in
    options["columns"] = headings.as_option(table, proposal.roles)
    options |= proposal.options
    if "best" in options:
        options["best"] = search.options.best or options["best"]
    options = {name: value for name, value in options.items() if value is not None}
    ballots, _, error = try_reading(
        lambda own: layout.read(table, proposal.roles, own), replace(search.options, **options)
    )
    if ballots is not None and _compares_nothing(ballots):
        return options, ""
    if ballots is None or not (shown := first_ballots(ballots)):
        return options, f". Then: {error}" if error else "."
    return options, f" if the rankings start with {shown}."


def _compares_nothing(ballots: Ballots) -> bool:
    has_lone_rows = ballots.rankings is not None and len(ballots.ranks) > 0.9 * len(
        ballots.rankings
    )
    return has_lone_rows or len(ballots.items) < 2


def _how_to_name_roles(layouts: Sequence[Layout]) -> str:
    def as_text(layout: Layout, form: str) -> str:
        roles = ["ranker"] * layout.is_long + form.split()
        return ", ".join(f"{role[:-1]} (a list)" if "*" in role else role for role in roles)

    is_one = len({layout.name for layout in layouts}) == 1
    forms = (as_text(x, form) for x in layouts for form in x.forms[: None if is_one else 1])
    return (
        "Pass columns= as a mapping from roles to headings, with one of these sets of roles: "
        f"{'; or '.join(dict.fromkeys(forms))}."
    )
