"""Which columns name the two sides of a comparison, and which give its outcome."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np

from pymc_epl.data import cells, vocabulary
from pymc_epl.data.advice import as_code
from pymc_epl.data.layouts import answers, headings, results
from pymc_epl.data.layouts.name_columns import share_names
from pymc_epl.data.layouts.proposals import Proposal, Roles, Search, in_turn
from pymc_epl.data.layouts.rank_columns import may_hold_ranks
from pymc_epl.data.table import Column, list_names, matching

WINS = "first second first_wins second_wins ties"
RESULT = "first second result"
SCORES = "first second first_score second_score"
_MOST_COLUMNS, _MOST_SIDES = 60, 10
Sides = list[list[Column]]


def propose(search: Search) -> list[Proposal]:
    columns = [column for column in search.columns if column.examples][:_MOST_COLUMNS]
    found = _find(search, columns)
    if not search.is_asked:
        longer = [c for group in headings.place_groups(columns) if group[2:] for c in group]
        found = [own for own in found if own.columns[0] not in longer]
        # Two columns of ranks share their numbers too, and a third may name the favourite.
        if found and not headings.are_places(found[0].columns[:2]) and search.has_clear_ranking():
            return []
    # Names are preferred to the numbers that stand for them.
    found = [own for own in found if not own.columns[0].is_numeric] or found
    widened = (_with_players(own, columns, search) for own in found)
    found = list({tuple(own.columns): own for own in widened if own}.values())
    found = [own for own in found if own.roles.get("first", [])[1:]] or found
    return [replace(own, is_certain=False) for own in found] if found[1:] else found


def _find(search: Search, columns: list[Column]) -> list[Proposal]:
    """By headed outcomes, or else by codes, or else by any column that names a side."""
    is_asked = search.is_asked
    if len(columns) == 2 and search.options.layout:
        return [Proposal(winner_first(columns), is_certain=True)]
    outcomes = matching(columns, vocabulary.OUTCOME)
    others = [column for column in columns if column not in outcomes]
    spare = [c for c in others if not (c.says(vocabulary.PERSON) or c.says(vocabulary.LOSER))]
    sides = _find_sides(spare, outcomes, search)
    texts = [column for column in others if not _is_tally(column)]
    if texts[2:]:
        texts = [column for column in texts if not headings.is_other_question(column)]
    # Challengers may all be of one kind, and their opponents of another.
    any_sides = sides or [texts] * (len(texts) == 2)
    ties = list(filter(_is_tally, matching(columns, vocabulary.TIES)))
    # Beside "loser_age", "winner_age" describes the winner, and is no outcome.
    opposites = _opposites(columns)
    facts = [two[0] for x, own in opposites.items() if _rest(x) for two in own]
    wins = [c for c in matching(columns, vocabulary.WINS) if _is_tally(c) and c not in ties + facts]
    tallied = _with_two_columns(any_sides, wins, ties)
    facts = [column for column in facts if not vocabulary.NAMING.search(_rest(column.words))]
    outcomes = [c for c in outcomes if not any(c in group for group in (*tallied, facts))]
    scores = [column for column in matching(columns, vocabulary.GAME_SCORE) if column.is_numeric]
    scored = _with_two_columns(sides, scores, [])
    named = _with_winners(any_sides, outcomes, search) or _winner_and_loser(opposites, ties, search)
    if not named and not (scored and search.options.best):
        spare = others * (not scored and not tallied)
        named = _with_codes(sides, outcomes, search) or _with_codes(sides, spare, search)
    # Wins may be a season's record, and a result that of half time, so rivals are all offered.
    if search.options.best:
        named = [own for own in named if not any(_agree(own.columns, group) for group in scored)]
    scored = [group for group in scored if not any(_agree(own.columns, group) for own in named)]
    found = [Proposal(in_turn(WINS, group), is_asked) for group in tallied] + named
    found += [Proposal(in_turn(SCORES, x), is_asked, options={"best": "highest"}) for x in scored]
    if named:
        return found
    rivals = [column for column in outcomes if len(column.names) <= 3]
    if not tallied:
        unheaded = _with_winners(sides, others * is_asked, search)
        doubtful = [two for two in sides[:1] if is_asked or _are_first_and_second(two)]
        if not found:  # The reader will say what is wrong with a result that fits nothing.
            rivals = columns if is_asked and len(columns) == 3 else rivals
            groups = ([*two, c] for c in rivals for two in doubtful if c not in two)
            return unheaded or [Proposal(in_turn(RESULT, group)) for group in groups]
        rivals = [own.columns[-1] for own in unheaded if own.columns[-1] not in scores]
    doubt = f'If {list_names(rivals)} says who won, give it the role "result" instead.'
    return [replace(own, is_certain=False, doubt=doubt) for own in found] if rivals else found


def _find_sides(columns: list[Column], outcomes: list[Column], search: Search) -> Sides:
    """The likeliest twos that draw on the same names, and seldom hold the same in one row."""

    def unlikeness(two: list[Column]) -> tuple[bool, int]:
        return two[0].is_numeric, two[1].position - two[0].position

    found = sorted(
        (list(two) for two in combinations(columns, 2) if share_names(*two)), key=unlikeness
    )
    found = [two for two in found[: 5 * _MOST_SIDES] if _are_apart(*two)]
    # Any numbers may overlap, so those under like headings go first.
    alike = [two for two in found if set(two[0].words.split()) & set(two[1].words.split())]
    found = [two for two in found if two in alike or not (alike and two[0].is_numeric)]
    if not search.is_asked:
        found = [two for two in found if not _may_be_ranks(two, outcomes, search.columns)]
    return sorted(found[:_MOST_SIDES], key=lambda two: two[0].position)


def _are_apart(*columns: Column) -> bool:
    is_same = answers.Shown([column.sample() for column in columns]).repeats()
    return bool(is_same.sum() <= max(0.3 * len(is_same), 1))


def _with_winners(sides: Sides, columns: list[Column], search: Search) -> list[Proposal]:
    """Results that name a side, or whose heading names the side that they speak for."""
    found, seen = [], set()
    for two, column in ((two, c) for c in columns for two in sides if c not in two):
        if len(column.names) > 6 and two[0].is_numeric != column.is_numeric:
            continue
        if results.named_side(two, column) is not None and results.is_coded(two, column):
            # Each side's own result is one reading.
            key = (two[0], results.by_code(two, column.sample()).tobytes())
            if key in seen or not column.says(vocabulary.OUTCOME):
                continue
            seen.add(key)
        elif results.is_coded(two, column) or answers.fit(two, [column]) < 0.8:
            continue
        role = "loser" if speaks_of_the_loser(column) else "result"
        is_plain = search.is_asked or not (two[0].is_numeric or headings.are_places(two))
        own = Proposal(
            in_turn(f"first second {role}", [*two, column]), is_plain and role != "loser"
        )
        if not (column.says(vocabulary.OUTCOME) or column.says(vocabulary.CHOICE)):
            named = as_code(columns=headings.as_option(search.table, own.roles))
            own.warning = (
                f"{column.name!r} in {search.table.name} was taken to name the winner, which its "
                f"heading does not say. If it does, pass {named}."
            )
        found.append(own)
    return found


def _with_codes(sides: Sides, columns: list[Column], search: Search) -> list[Proposal]:
    found: dict[tuple[Column, bytes], Proposal] = {}
    is_bare = len(search.columns) == 3
    for two in sides:
        # Two places are a ranking whatever stands beside them, and any numbers may overlap.
        is_ranked = headings.are_places(two) and not _are_first_and_second(two)
        is_chance = two[0].is_numeric and not (is_bare or headings.common_stem(two) is not None)
        for column in columns * (search.is_asked or not (is_ranked or is_chance)):
            is_flag = answers.is_flag(column.whole or column)
            is_headed = column.says(vocabulary.OUTCOME) or column.says(vocabulary.RESULT)
            is_told = is_bare or is_headed or column.says(vocabulary.CHOICE)
            if column in two or (not is_told and (is_flag or two[0].is_numeric)):
                continue
            if results.is_coded(two, column):
                is_plain = search.is_asked or (is_headed and not two[0].is_numeric)
                # Nothing says whose result a flag is, or one that follows the visitors.
                is_clear = not (is_flag or two[1].says(vocabulary.HOST))
                own = Proposal(in_turn(RESULT, [*two, column]), is_plain and is_clear)
                own.options = {"best": "highest"} if asks_which_code(two, column) else {}
                found.setdefault((two[0], results.by_code(two, column.sample()).tobytes()), own)
    return list(found.values())


def asks_which_code(sides: list[Column], result: Column) -> bool:
    """Under "winner" or "choice", 0 is as likely the first side's number as its defeat."""
    may_point = result.says(vocabulary.CHOICE) or result.says(vocabulary.WINNER)
    return results.is_open_flag(sides, result) and may_point and not result.says(vocabulary.RESULT)


def speaks_of_the_loser(column: Column) -> bool:
    return column.says(vocabulary.LOSER) and not column.says(vocabulary.WINS)


def winner_first(two: list[Column]) -> Roles:
    """The winner and then the loser, unless their headings say the opposite."""
    lost = [column.says(vocabulary.LOSING_SIDE) for column in two]
    won = [column.says(vocabulary.WINNER) and not x for column, x in zip(two, lost, strict=True)]
    return in_turn("winner loser", two[::-1] if won[1] + lost[0] > won[0] + lost[1] else two)


def _rest(words: str, side: re.Pattern[str] = vocabulary.WINNER) -> str:
    return " ".join(side.sub("", words).split())


def _opposites(columns: list[Column]) -> dict[str, Sides]:
    """Each two columns whose headings differ as "winner" does from "loser", by its words."""
    losers = {
        _rest(column.words, vocabulary.LOSING_SIDE): column
        for column in matching(columns, vocabulary.LOSING_SIDE)
    }
    found = defaultdict(list)
    for winner in matching(columns, vocabulary.WINNER):
        rest = _rest(winner.words)
        if rest in losers and not winner.says(vocabulary.LOSING_SIDE):
            if winner.is_numeric != losers[rest].is_numeric or (not rest and is_boolean(winner)):
                continue
            found[re.sub(r"\d", "", winner.words).strip()].append([winner, losers[rest]])
    return found


def _winner_and_loser(
    opposites: dict[str, Sides], ties: list[Column], search: Search
) -> list[Proposal]:
    found = []
    for words, twos in opposites.items():
        winners, losers = map(list, zip(*twos, strict=True))
        winner, is_end = winners[0], winners[0].says(vocabulary.AN_END)
        is_tally = winner.is_numeric and not winner.says(vocabulary.SIDE_NUMBER)
        if not vocabulary.NAMING.search(_rest(words)) or is_tally:
            continue
        if search.is_asked or (
            winner.words != "best" and not _may_be_ranks(twos[0], [], search.columns)
        ):
            flags = in_turn("ties", [column for column in ties if answers.is_flag(column)])
            is_certain = not twos[1:] and (search.is_asked or not (is_end or winner.is_numeric))
            found.append(Proposal({"winner": winners, "loser": losers} | flags, is_certain))
    return found


def _with_players(own: Proposal, columns: list[Column], search: Search) -> Proposal | None:
    """With the sides' other players, if more columns name them or their cells list several."""
    first, second, *_ = own.columns
    if search.options.teams is None and (mark := lineup_mark([first, second])):
        if not search.is_asked or not own.is_certain:
            return replace(own, is_certain=False, options=own.options | {"teams": mark})
        return own
    players = [
        c
        for c in columns
        if c in (first, second)
        or (
            not (c in own.columns or c.is_numeric or c.says(vocabulary.PERSON))
            and share_names(first, c)
            and _are_apart(first, second, c)
        )
    ]
    if "first" not in own.roles or len(players) < 4 or len(players) % 2:
        return own
    stems = [re.sub(r"\d+", "", column.words) for column in players]
    if len(set(stems)) == 2:
        players = sorted(players, key=lambda c: stems[players.index(c)] != stems[0])
    halves = players[: len(players) // 2], players[len(players) // 2 :]
    if first not in halves[0] or second not in halves[1]:
        return None
    return replace(
        own, roles=own.roles | {"first": halves[0], "second": halves[1]}, is_certain=False
    )


def lineup_mark(sides: list[Column]) -> str:
    """The mark that parts the cells into names which change partners, as "Oak, Red" does not."""
    names = set().union(*(column.names for column in sides))
    for mark in filter("".join(names).__contains__, ",;&+/|"):
        lineups = [[part.strip() for part in name.split(mark)] for name in names if mark in name]
        if len(lineups) > 1 and 3 * len(lineups) > len(names):
            uses = Counter(part for own in lineups for part in own)
            n_placed = len({(part, at) for own in lineups for at, part in enumerate(own)})
            if n_placed >= 1.1 * len(uses) or sum(n > 1 for n in uses.values()) > 0.8 * len(uses):
                return mark
    return ""


def _are_first_and_second(two: list[Column]) -> bool:
    """Such headings would pass for places, though they speak of no rank or choice."""
    is_ranked = any(re.search(cells.PLACE_WORD, column.words) for column in two)
    return answers.own_words(two) == [{"first"}, {"second"}] and not is_ranked


def _may_be_ranks(two: list[Column], outcomes: list[Column], columns: list[Column]) -> bool:
    if _are_first_and_second(two) or not all(may_hold_ranks(c, columns) for c in two):
        return False
    first, second = (column.sample().numbers() for column in two)
    winners = (column.sample().numbers() for column in outcomes)
    return not any(((winner == first) | (winner == second)).all() for winner in winners)


def _with_two_columns(sides: Sides, wins: list[Column], ties: list[Column]) -> Sides:
    """The sides whose headings match those of two columns of wins, as "a" does "wins_a"."""
    return [
        [*two, *own, *tied]
        for tied in [[column] for column in ties] or [[]]
        for two in sides * (len(wins) == 2)
        for own in (wins, wins[::-1])
        if not set(two) & {*wins, *ties}
        if all(a & b for a, b in zip(answers.own_words(two), answers.own_words(own), strict=True))
    ]


def _agree(named: list[Column], scored: list[Column]) -> bool:
    """Whether the winner always has the higher score, or always the lower, where they differ."""
    if len(named) != 3 or named[:2] != scored[:2]:
        return False
    first, second, *scores = (column.sample() for column in scored)
    sides = answers.Shown([first, second]).readings([named[2].sample()])[0][:, 0]
    if results.is_coded(named[:2], named[2]):
        sides = results.by_code([first, second], named[2].sample())
    leads = np.sign(scores[0].numbers() - scores[1].numbers()) * (1 - 2 * sides)
    return len(set(leads[(sides >= 0) & (np.abs(leads) == 1)])) == 1


def _is_tally(column: Column) -> bool:
    return column.is_numeric or is_boolean(column)


def is_boolean(column: Column) -> bool:
    return column.names <= {"true", "false"}
