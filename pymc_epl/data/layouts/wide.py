"""In a table with a row per ranker: which columns hold the ranking, and how."""

import re
from contextlib import suppress

from pymc_epl.data.advice import as_code
from pymc_epl.data.cells import PLACE_WORD
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.lists import is_clear_list, is_list, lists_numbers
from pymc_epl.data.layouts.marks import is_mark
from pymc_epl.data.layouts.name_columns import columns_of_names, place_questions
from pymc_epl.data.layouts.rank_columns import Group, RankFinder
from pymc_epl.data.options import Options
from pymc_epl.data.table import Table, list_names

_MOST_CHOICES = 8


def has_clear_ranking(table: Table, columns: Group) -> bool:
    for group in place_questions(columns):
        if not group[0].is_numeric or headings.are_places(group) or _are_cast_votes(group):
            return True
    return any(map(is_clear_list, columns)) or any(
        len(group) > 2 for group in RankFinder(table, columns).rankings()
    )


def find_columns(table: Table, columns: Group, options: Options) -> Group:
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
        listed = "; or ".join(_choice(table, group) for group in questions[:_MOST_CHOICES])
        raise ValueError(
            f"{table.name} holds {len(questions)} ranking questions. Choose one: {listed}."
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
    elif all(headings.place_of(c.heading) for c in columns) and _are_cast_votes(columns):
        layout = "orderings"
    elif 2 * sum(c.is_numeric for c in columns) < sum(bool(c.examples) for c in columns):
        is_ordered = all(not c.heading or headings.place_of(c.heading) for c in columns)
        if not is_ordered:
            raise ValueError(
                f"The headings {list_names(columns)} of {table.name} do not name places. If these "
                'columns hold the items from best to worst, pass layout="orderings".'
                + ' If another column says which of the two won, pass layout="pairs" and columns= '
                "with the two items and that column." * (len(columns) == 2 < len(table.columns))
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
        if (
            table.header_guessed
            and not columns[0].heading
            and first == [str(i + 1) for i in range(len(first))]
        ):
            message += " If that first row is headings, also pass header=True."
        raise ValueError(message)
    return layout


def _choice(table: Table, group: Group) -> str:
    """The option that selects a question."""
    start = re.split(rf"(?i) (?:\d+\w* )?{PLACE_WORD}", group[0].heading)[0]
    for name in (group[0].alias.rpartition("_")[0], headings.question_of(group[0]), start):
        with suppress(ValueError):
            if [c for c in table.select(name, "columns") if not headings.is_aside(c)] == group:
                return as_code(columns=name)
    return as_code(columns=table.keys(group))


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
    raise ValueError(
        f"No ranking was found among the columns {list_names(table.columns)} of {table.name}. "
        'If they hold scores, pass layout="scores"; for a row per ranker and item, '
        'layout="long". Otherwise name the ranking\'s columns with columns=.'
    )
