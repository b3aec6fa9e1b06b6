"""Signs that a table runs from the worst to the best, and would be read backwards."""

from pymc_epl.data import vocabulary
from pymc_epl.data.advice import OptionNeeded
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import headings
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names


def _speaks_of_the_ranking(layout: str, columns: list[Column]) -> str:
    if layout == "long" or len(columns) == 1:
        return columns[-1].heading
    questions = set(map(headings.question_of, columns))
    return questions.pop() if len(questions) == 1 else ""


def _start_at_the_bottom(columns: list[Column]) -> bool:
    """Rising prizes, or dislikes that are numbered as places from the top would be."""
    words = [column.words for column in columns]
    places = filter(None, (headings.place_of(column.heading) for column in columns))
    if all(map(vocabulary.DISLIKED.search, words)) and not any(place < 0 for place, _ in places):
        return True
    points = [int(match[1]) for match in map(vocabulary.PRIZE.fullmatch, words) if match]
    return words[0] == "bronze" or (len(points) == len(columns) and points[0] < points[-1])


def check_headings(table: Table, layout: str, columns: list[Column], options: Options) -> None:
    """Raise if the direction was left to a guess, and warn if `layout` says otherwise."""
    if options.best and layout != "long":
        raise ValueError('best= is for scores. Pass layout="scores" or layout="long" with it.')
    if options.best:
        return
    if layout == "orderings" and _start_at_the_bottom(columns):
        table.notes.append(
            f"{list_names(columns)} in {table.name} were read as the places from best to worst. "
            "If they start with the worst, list them in reverse with columns=, or head them "
            '"worst", "2nd worst" and so on.'
        )
    heading = _speaks_of_the_ranking(layout, columns).replace("_", " ")
    if not (found := vocabulary.BACKWARDS.search(heading)) or vocabulary.FORWARDS.search(heading):
        return
    fact = f"A heading in {table.name} says {found[0]!r}, so the ranking may run backwards."
    if layout == "long":
        raise OptionNeeded(
            f'{fact} Pass best="highest" if the highest number comes first, or best="lowest".',
            best="highest",
        )
    remedy = 'If the highest number is the best, pass layout="scores".'
    if layout == "orderings":
        remedy = "If it starts with the worst, reverse it in the table."
    if options.layout is None:
        raise OptionNeeded(
            f'{fact} {remedy} If not, pass layout="{layout}".',
            layout="scores" if layout == "ranks" else layout,
        )
    table.notes.append(f"{fact} It was read from the best downward. {remedy}")


def refuse_less_than(ballots: Ballots, columns: list[Column]) -> None:
    """A file of lists such as "a < b < c" splits at its spaces."""
    if "<" in ballots.items and any(set(c.examples) == {"<"} for c in columns[1::2]):
        raise ValueError(
            f'{ballots.source} has "<" between its items, which some write after the better item '
            'and some after the worse. Write each ranking from best to worst, as "a > b > c".'
        )
