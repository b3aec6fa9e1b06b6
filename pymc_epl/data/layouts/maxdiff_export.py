"""MaxDiff exports: for each task, a column per item that marks the best and the worst."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from pymc_epl.data import cells
from pymc_epl.data.advice import OptionNeeded, as_code
from pymc_epl.data.ballots import Ballots
from pymc_epl.data.layouts import headings
from pymc_epl.data.layouts.best_worst import find_best_worst
from pymc_epl.data.layouts.proposals import Layout, Proposal, Roles, Search
from pymc_epl.data.limits import check_size
from pymc_epl.data.options import Options
from pymc_epl.data.table import Column, Table, list_names

_ITEM_CODE = re.compile(r"(.+)_(\d+)")
_BEST = re.compile(r"\b(?:best|most)\b", re.IGNORECASE)
_WORST = re.compile(r"\b(?:worst|least)\b", re.IGNORECASE)
# Beside two marks, these say "shown and passed over". Qualtrics writes -99.
PASSED_OVER = {"0", "-99"}

Mask = NDArray[np.bool_]


@dataclass
class Task:
    """``display`` is one column that lists the items shown, or a column per item, or none."""

    code: str
    columns: list[Column]
    display: list[Column]

    @cached_property
    def marks(self) -> set[str]:
        found = {text.casefold() for column in self.columns for text in column.examples} - {"-99"}
        return found - PASSED_OVER if len(found) > 2 else found

    @cached_property
    def question(self) -> str:
        """What all the headings start with, up to a dash or a bracket."""
        letters = zip(*(column.heading for column in self.columns), strict=False)
        start = "".join(x[0] for x in takewhile(lambda x: len(set(x)) == 1, letters))
        # The display order's heading holds the question alone.
        for column in self.display[:1]:
            asked = re.sub(r"^Display Order: | - Display Order.*", "", column.heading)
            if match := re.match(rf"{re.escape(asked)} ?- ?", start):
                return match[0]
        ends = [*re.finditer(r" - | ?\[", start)][-1:] or [*re.finditer(r"-", start)][-1:]
        return start[: ends[0].end()] if ends else ""

    @cached_property
    def items(self) -> list[str]:
        names = [c.heading.removeprefix(self.question).strip() for c in self.columns]
        if self.question.endswith("["):
            return [name.removesuffix("]") for name in names]
        return [name.removeprefix(f"{self.code}_") for name in names]

    def is_best_worst(self) -> bool:
        """Whether there are two marks, and most rows that hold any hold each once."""
        if len(self.marks) != 2:
            return False
        uses = [_holding([c.sample() for c in self.columns], {x}).sum(axis=1) for x in self.marks]
        once = (uses[0] == 1) & (uses[1] == 1)
        return 2 * once.sum() > np.count_nonzero(uses[0] + uses[1])


def _find_tasks(table: Table, columns: list[Column], *, asked: bool) -> list[Task]:
    """The tasks among the columns. Unless ``asked``, only those that are no top-2 question."""
    groups = defaultdict(list)
    for column in columns:
        if match := _ITEM_CODE.fullmatch(_code(column)):
            groups[match[1]].append(column)
    tasks = [Task(code, group, _display(table, code)) for code, group in groups.items()]
    if asked and not tasks:
        plain = [c for c in columns if not (headings.is_id(c) or headings.is_background(c))]
        plain = [column for column in plain if len(set(column.examples)) <= 3]
        tasks = [Task("", group, []) for group in headings.by_question(columns) or [plain]]
    found = [task for task in tasks if len(task.columns) > 1 and task.is_best_worst()]
    is_clear = any(worded(task.marks) for task in found) or any(
        len(found) > 1 or _shown(table, task).mean() < 1 for task in found if task.display
    )
    if not (asked or is_clear):
        return []
    # A task that few people answered belongs with the others that have its items.
    lists = [task.items for task in found]
    return [
        task
        for task in tasks
        if task in found or (task.items in lists and task.question == found[0].question)
    ]


def _propose(search: Search) -> list[Proposal]:
    tasks = _find_tasks(search.table, search.columns, asked=search.is_asked)
    if not tasks or find_best_worst(search.columns):
        return []
    columns = [column for task in tasks for column in task.columns]
    return [Proposal({"answer": columns}, search.is_asked, options={"columns": None})]


def _roles_of(search: Search) -> Roles | None:
    found = _propose(search)
    return found[0].roles if found and set(found[0].columns) >= set(search.columns) else None


def _read(table: Table, roles: Roles, options: Options) -> Ballots:
    if not (tasks := _find_tasks(table, roles["answer"], asked=True)):
        raise ValueError(
            f"{list_names(roles['answer'])} in {table.name} do not mark a best and a worst item "
            "in a row. If a row holds one item, name the ranker, task and item with columns= too."
        )
    table.require_aligned()
    _refuse_two_questions(table, tasks)
    marks = next(task.marks for task in tasks if task.is_best_worst())
    best, worst = best_and_worst(table, marks, options.best)
    items = list(dict.fromkeys(item for task in tasks for item in task.items))
    n_rows, n_tasks = len(tasks[0].columns[0].values), len(tasks)
    check_size(n_rows * n_tasks, len(items), table.name)
    ranks = np.zeros((n_rows * n_tasks, len(items)), dtype=np.int16)
    shown = np.zeros(ranks.shape, dtype=bool)
    flawed_at = np.zeros(len(ranks), dtype=np.int16)
    has_own_lists = any(set(task.items) != set(items) for task in tasks)
    for index, task in enumerate(tasks):
        if len(set(task.items)) < len(task.items):
            raise ValueError(f"{list_names(task.columns)} in {table.name} name an item twice.")
        is_best, is_worst = (_holding(task.columns, {mark}) for mark in (best, worst))
        passed = _holding(task.columns, PASSED_OVER - {best, worst})
        for column, known in zip(task.columns, (is_best | is_worst | passed).T, strict=True):
            remedy = f"The other cells hold {best!r} for best and {worst!r} for worst. Correct it."
            table.refuse(~known & ~np.isnan(column.numbers()), column, remedy)
        if task.display:
            seen = _shown(table, task)
        elif passed.any():
            seen = is_best | is_worst | passed
        elif has_own_lists or options.unranked == "below" or len(task.items) == 2:
            seen = np.ones_like(is_best)
        else:
            raise OptionNeeded(
                f"{table.name} does not say which items each task showed. Export it with the "
                'display order. If every task showed them all, pass unranked="below".',
                unranked="below",
            )
        for column, unseen in zip(task.columns, ((is_best | is_worst) & ~seen).T, strict=True):
            table.refuse(unseen, column, "The display order does not list that item. Correct it.")
        twice = [mask.sum(axis=1, keepdims=True) > 1 for mask in (is_best, is_worst)]
        places = (is_best & ~twice[0]) + (is_worst & ~twice[1]) * seen.sum(axis=1, keepdims=True)
        where = [items.index(item) for item in task.items]
        ranks[index::n_tasks, where], shown[index::n_tasks, where] = places, seen
        flawed_at[index::n_tasks] = np.select(twice, [1, 2], 0)[:, 0]

    def locate(row: int) -> str:
        return f"{table.locate(row // n_tasks)}, in {tasks[row % n_tasks].code or 'its task'},"

    return Ballots(
        ranks,
        items,
        table.name,
        locate,
        columns=tuple(column.name for task in tasks for column in task.display),
        rows=np.repeat(np.arange(n_rows), n_tasks),
        people=np.repeat(np.arange(n_rows), n_tasks),  # with or without a label
        unranked="unseen",
        unplaced=shown & (ranks == 0),
        gaps="open",
        flawed_at=flawed_at,
        flaw=f"{locate(int(np.argmax(flawed_at > 0)))} marks two items as best, or as worst",
    )


def _code(column: Column) -> str:
    return column.alias if column.alias and not column.question else column.heading


def _display(table: Table, code: str) -> list[Column]:
    pattern = rf"(?i)DO[-._]Q[-._]{re.escape(code)}|{re.escape(code)}_DO(?:_\d+)?"
    return [
        c for c in table.columns if "DO" in _code(c).upper() and re.fullmatch(pattern, _code(c))
    ]


def _holding(columns: list[Column], marks: set[str]) -> Mask:
    return np.column_stack([column.holds(marks) for column in columns])


def _shown(table: Table, task: Task) -> Mask:
    numbers = [_code(column).rpartition("_")[2] for column in task.columns]
    shown = np.zeros((len(task.columns[0].values), len(numbers)), dtype=bool)
    by_number = {_code(column).upper().rpartition("_DO_")[2]: column for column in task.display}
    if by_number.keys() >= set(numbers):
        return np.column_stack([by_number[number].numbers() > 0 for number in numbers])
    column = task.display[0]
    codes, texts = column.texts
    lists = [[] if cells.is_blank(x) else re.split(r" ?\| ?", x.casefold()) for x in texts]
    names = [item.casefold() for item in task.items]
    labels = numbers if all(x.isdecimal() for listed in lists for x in listed) else names
    is_unknown = np.array([not set(listed) <= set(labels) for listed in lists])
    table.refuse(is_unknown[codes], column, f"It lists an item that {task.code} has no column for.")
    shown[:] = np.array([[label in listed for label in labels] for listed in lists])[codes]
    return shown


def worded(marks: set[str]) -> list[str]:
    """The best mark and the worst, if they say so themselves."""
    found = [[mark for mark in marks if word.search(mark)] for word in (_BEST, _WORST)]
    return found[0] + found[1] if list(map(len, found)) == [1, 1] and found[0] != found[1] else []


def best_and_worst(table: Table, marks: set[str], best: str | None) -> list[str]:
    if in_words := worded(marks):
        return in_words
    if not all(map(cells.is_number, marks)):
        raise ValueError(
            f"{table.name} marks items with {cells.quote(sorted(marks))}. Export it with numeric "
            'codes, or write "best" and "worst".'
        )
    low, high = sorted(marks, key=cells.to_number)
    if best is None:
        raise OptionNeeded(
            f'{table.name} does not say which code means best. Pass best="highest" if {high} '
            f'does, or best="lowest" if {low} does.',
            best="highest",
        )
    return [high, low] if best == "highest" else [low, high]


def _refuse_two_questions(table: Table, tasks: list[Task]) -> None:
    questions = defaultdict(list)
    for task in tasks:
        # Tasks may be numbered in their question.
        questions[re.sub(r"\d+", "", task.question)].append(task)
    if len(questions) > 1:
        choices = (
            as_code(columns=[task.code or task.question.rstrip(" -[") for task in group])
            for group in questions.values()
        )
        raise ValueError(
            f"{table.name} holds {len(questions)} best-worst questions. "
            f"Pass {' or '.join(choices)}."
        )


LAYOUT = Layout(
    name="best_worst",
    description="be a MaxDiff export",
    forms=("answer*",),
    propose=_propose,
    read=_read,
    roles_of=_roles_of,
)
