"""One name typed in two ways is reported, and names that only look alike are not."""

import warnings

import pytest

RACES = {"layout": "long", "columns": ["race", "driver", "place"], "unranked": "unseen"}


def races(*fields):
    rows = [
        f"{race},{driver},{place}"
        for race, drivers in fields
        for place, driver in enumerate(drivers, start=1)
    ]
    return "\n".join(["race,driver,place", *rows])


def seasons(first, second):
    names = [first] * 6 + [second] * 5
    return races(
        *((race, [name, "Lark", "Wren"][: 2 + race % 2]) for race, name in enumerate(names))
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [("St. Anne", "St Anne"), ("P\u00e9rez", "Perez"), ("Kite", "\uff2b\uff49\uff54\uff45")],
)
def test_two_common_spellings_are_reported(read, first, second):
    with pytest.warns(UserWarning, match=f"'{second}', in .* race '6'.* nearly equal to '{first}'"):
        assert read(seasons(first, second), **RACES).n_items == 4


@pytest.mark.parametrize(
    "content",
    [
        seasons("model-r", "model-r+"),
        seasons("grade A", "grade A-"),
        seasons("1.5", "1-5"),
        seasons("St. Anne", "St Anne") + "\n11,St. Anne,1\n11,St Anne,2",
        races(("aB", ["Kite", "Lark"]), ("Ab", ["Lark", "Wren"]), ("c", ["Wren", "Tern"])),
    ],
    ids=["plus", "minus", "numbers", "together", "ids"],
)
def test_names_that_differ_on_purpose(read, content):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(content, **RACES).n_items == 4


def test_a_ranking_split_by_the_case_of_its_name(read):
    content = races(("Monza", ["Kite", "Lark", "Wren"]), ("Spa", ["Wren", "Kite"]))
    with pytest.warns(UserWarning, match="row 6 .* 'SPA', which .* than 'Spa'"):
        assert len(read(content + "\nSPA,Lark,3\nSPA,Tern,4", best="lowest", **RACES)) == 3
