"""Decide which columns hold the ranking and how, or refuse and name the option."""

from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.lists import is_clear_list, is_list, lists_numbers
from pymc_epl.data.layouts.rank_columns import Group, RankFinder
from pymc_epl.data.options import Options
from pymc_epl.data.table import Table, list_names


def find_columns(table: Table, columns: Group, options: Options) -> Group:
    """The columns of the one ranking question in a table with a row per ranker."""
    places = headings.place_groups(columns)
    rest = [column for column in columns if not any(column in group for group in places)]
    finder = RankFinder(table, rest)
    numeric = finder.rankings()
    # "Rank 1" and "Rank 2" may be numbered items beside others with names of their own.
    if any(c.is_numeric for group in places for c in group) and finder.pool and not numeric:
        whole = RankFinder(table, columns)
        if (found := whole.rankings()) and not any(set(found[0]) <= set(g) for g in places):
            finder, numeric, places = whole, found, []
    named = [[column] for column in rest if is_clear_list(column)]
    named += [group for group in places if any(column.examples for column in group)]
    questions = numeric + named
    if options.layout == "ranks":
        questions = numeric + [group for group in named if group[0].is_numeric]
    elif not questions:
        questions = [[column] for column in rest if is_list(column)] * (len(finder.pool) < 2)
    if len(questions) > 1:
        listed = "; ".join(f"({n}) {list_names(group, 3)}" for n, group in enumerate(questions, 1))
        raise ValueError(
            f"{table.name} holds {len(questions)} ranking questions: {listed}. "
            "Choose one with columns=."
        )
    if questions and not numeric:
        return questions[0]
    if numeric:
        return finder.with_unused_items(numeric[0], options.unranked)
    return _guess_columns(table, finder, options)


def find_layout(table: Table, columns: Group) -> str:
    """Whether the columns hold ranks or orderings."""
    if len(columns) == 1:
        layout = None if lists_numbers(columns[0]) else "orderings"
    elif 2 * sum(c.is_numeric for c in columns) < sum(bool(c.examples) for c in columns):
        is_ordered = all(not c.heading or headings.place_of(c.heading) for c in columns)
        if not is_ordered:
            raise ValueError(
                f"The headings {list_names(columns)} of {table.name} do not name places. If these "
                'columns hold the items from best to worst, pass layout="orderings".'
            )
        layout = "orderings"
    else:
        layout = headings.layout_of_numbers(columns)
    if layout is None:
        first = [column.text(0) for column in columns]
        message = (
            f"{table.name} does not say whether {' '.join(first[:10])!r} gives each item's place "
            'or each place\'s item. Pass layout="ranks" if there is a column per item, '
            'layout="orderings" if there is a column per place, or layout="scores" for scores.'
        )
        if not columns[0].heading and first == [str(i + 1) for i in range(len(first))]:
            message += " If that first row is headings, also pass header=True."
        raise ValueError(message)
    return layout


def _guess_columns(table: Table, finder: RankFinder, options: Options) -> Group:
    if options.layout != "ranks" and (names := _columns_of_names(finder.columns)):
        return names
    numeric = [column for column in finder.values if column.examples]
    are_whole = all(x.isdecimal() for column in numeric for x in column.examples[:20])
    if len(numeric) > 1 and len(finder.pool) < len(numeric):
        # Item numbers may exceed the number of columns.
        is_plain = not any(map(headings.is_background, numeric))
        if are_whole and is_plain and headings.layout_of_numbers(numeric) is None:
            return numeric
    if finder.pool and (2 * len(finder.pool) > len(numeric) or len(finder.pool) > 2):
        return finder.with_unused_items(finder.best_guess(), options.unranked or "below")
    if options.layout and len(numeric) > 1:
        return numeric
    raise ValueError(
        f"No ranking was found among the columns {list_names(table.columns)} of {table.name}. "
        'If they hold scores, pass layout="scores"; for a row per ranker and item, '
        'layout="long". Otherwise name the ranking\'s columns with columns=.'
    )


def _columns_of_names(columns: Group) -> Group:
    """Text columns that draw on the same names."""
    names = {c: {x.casefold() for x in c.examples} for c in columns if not c.is_numeric}
    if not any(column.heading for column in columns) and all(names.values()):
        is_all_text = len(names) == len(columns) > 1
        if is_all_text and not columns[0].sample().values.is_unique:
            return columns
    shared = [c for c in names if any(names[c] & names[other] for other in names if other is not c)]
    if not shared:
        return []
    # A place between two others belongs to the ranking, whatever it holds.
    return columns[columns.index(shared[0]) : columns.index(shared[-1]) + 1]
