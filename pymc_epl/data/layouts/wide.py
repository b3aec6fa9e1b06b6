"""In a table with a row per ranker: which columns hold the ranking, and how."""

from functools import partial

from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import direction, headings
from pymc_epl.data.layouts.lists import is_clear_list, is_list, lists_numbers, read_lists, spread
from pymc_epl.data.layouts.marks import is_mark
from pymc_epl.data.layouts.name_columns import columns_of_names, place_questions
from pymc_epl.data.layouts.orderings import read_orderings
from pymc_epl.data.layouts.proposals import Layout, Proposal, Roles, Search, Unclear
from pymc_epl.data.layouts.rank_columns import Group, RankFinder
from pymc_epl.data.layouts.ranks import read_ranks
from pymc_epl.data.layouts.scores import find_score_columns, read_scores
from pymc_epl.data.layouts.totals import refuse_labelled_totals
from pymc_epl.data.options import Options
from pymc_epl.data.table import Table, list_names


def _propose(role: str, search: Search) -> list[Proposal]:
    """Readings of one layout. The columns are sought first, and then what they hold."""
    table, is_asked = search.table, bool(search.options.layout)
    groups, doubt = ([], "") if role == "score" and is_asked else search.once(_find_groups)
    if role == "score" and not groups:
        groups, doubt = _find_groups(search, are_scores=True)
        return [Proposal({role: own}, is_asked and not doubt, doubt * is_asked) for own in groups]
    found = []
    for group in groups:
        roles, question = ([role], "") if is_asked else _roles_of(table, group)
        if role in roles:
            found.append(Proposal({role: group}, not (doubt or question), doubt or question))
    return found


def _find_groups(search: Search, *, are_scores: bool = False) -> tuple[list[Group], str]:
    table, columns = search.table, search.columns
    if search.are_listed:
        return [columns], ""
    try:
        if are_scores:
            return [find_score_columns(table, columns)], ""
        return [_find_columns(table, columns, search.options)], ""
    except Unclear as error:
        return [own for own in error.guesses if len(own) > 1 or any(map(is_list, own))], str(error)


def has_clear_ranking(table: Table, columns: Group) -> bool:
    for group in place_questions(columns):
        if not group[0].is_numeric or headings.are_places(group) or _are_cast_votes(group):
            return True
    return any(map(is_clear_list, columns)) or any(
        len(group) > 2 for group in RankFinder(table, columns).rankings()
    )


def _find_columns(table: Table, columns: Group, options: Options) -> Group:
    """The columns of the one ranking question in a table with a row per ranker."""
    places = place_questions(columns)
    rest = [column for column in columns if not any(column in group for group in places)]
    finder = RankFinder(table, rest)
    numeric = finder.rankings()
    # "1st Avenue" and "2nd Avenue" may be two items among others.
    if any(c.is_numeric for group in places for c in group) and finder.values and not numeric:
        whole = RankFinder(table, columns)
        if (found := whole.rankings()) and not any(set(found[0]) <= set(g) for g in places):
            finder, numeric, places = whole, found, []
    named = [[column] for column in rest if is_clear_list(column)]
    named += places
    questions = numeric + named
    if options.layout == "ranks":
        questions = numeric + [g for g in named if g[0].is_numeric or lists_numbers(g[0])]
    if not questions and len(finder.pool) < 2:
        questions = [[column] for column in rest if is_list(column)]
    if len(questions) > 1:
        raise Unclear(f"{table.name} holds {len(questions)} ranking questions.", *questions)
    if questions and not numeric:
        return questions[0]
    if numeric:
        return finder.with_unused_items(numeric[0], options.unranked)
    return _guess_columns(table, finder, options)


def _roles_of(table: Table, columns: Group) -> tuple[list[str], str]:
    """What the columns may hold, and what leaves that open."""
    if len(columns) == 1:
        layout = None if lists_numbers(columns[0]) else "orderings"
    elif all(headings.place_of(c.heading) for c in columns) and _are_cast_votes(columns):
        layout = "orderings"
    elif 2 * sum(c.is_numeric for c in columns) < sum(bool(c.examples) for c in columns):
        if not all(not c.heading or headings.place_of(c.heading) for c in columns):
            return ["item"], f"The headings {list_names(columns)} do not name places."
        layout = "orderings"
    else:
        layout = headings.layout_of_numbers(columns)
    if layout is not None:
        return ["rank" if layout == "ranks" else "item"], ""
    first = [column.text(0) for column in columns]
    doubt = (
        f"Nothing says whether {' '.join(first[:10])!r} gives each item's place, each place's "
        "item, or scores."
    )
    is_counted = first == [str(i + 1) for i in range(len(first))]
    if table.header_guessed and not columns[0].heading and is_counted:
        doubt += " If that first row is headings, also pass header=True."
    return ["rank", "item", "score"], doubt


def _are_cast_votes(columns: Group) -> bool:
    return any(is_mark(text) for column in columns for text in set(column.examples))


def _guess_columns(table: Table, finder: RankFinder, options: Options) -> Group:
    if options.layout != "ranks" and (names := columns_of_names(table, finder.columns, options)):
        return names
    numeric = [column for column in finder.values if column.examples]
    are_whole = all(x.isdecimal() for column in numeric for x in column.examples[:20])
    if len(numeric) > 1 and len(finder.pool) < len(numeric):
        # Item numbers may exceed the number of columns.
        is_plain = not any(map(headings.is_background, numeric))
        if are_whole and is_plain and headings.layout_of_numbers(numeric) is None:
            return numeric
    if finder.pool and (2 * len(finder.pool) > len(numeric) or len(finder.pool) > 2):
        guess = finder.best_guess(settles_ties=options.ties is not None)
        return finder.with_unused_items(guess, options.unranked or "below")
    # One number outside the range is a code for unranked, such as -99, and is reported as such.
    places = set(map(str, range(len(numeric) + 1)))
    has_code = len({x for column in numeric for x in column.examples} - places) == 1
    if (options.layout or has_code) and len(numeric) > 1:
        return numeric
    raise Unclear("")


def _read(role: str, table: Table, roles: Roles, options: Options) -> Ballots:
    columns = roles[role]
    refuse_labelled_totals(table, columns)
    if role == "score":
        return read_scores(table, columns if columns[1:] else spread(table, columns[0]), options)
    direction.check_headings(table, "ranks" if role == "rank" else "orderings", columns, options)
    if role == "rank":
        return read_ranks(table, columns if columns[1:] else spread(table, columns[0]), options)
    if not columns[1:]:
        return read_lists(table, columns[0], options)
    ballots = read_orderings(table, columns, options)
    direction.refuse_less_than(ballots, columns)
    return ballots


def _layout(name: str, role: str, description: str) -> Layout:
    return Layout(
        name=name,
        description=description,
        forms=(f"{role}*",),
        propose=partial(_propose, role),
        read=partial(_read, role),
        roles_of=lambda search: {role: search.columns},
        is_fallback=True,
    )


RANKS = _layout("ranks", "rank", "have a column of ranks for each item")
ORDERINGS = _layout("orderings", "item", "list each ranking's items from best to worst")
SCORES = _layout("scores", "score", "have a column of scores for each item")
