"""R objects are serialised here in R's ASCII form, since no Python writer makes these shapes."""

import numpy as np
import pytest
import rdata

from tests.data.helpers import spell
from tests.data.sources.writers import frame_of, written


def vector(values, **attributes):
    if isinstance(values[0], str):
        kind, body = 16, "".join(f"262153\n{len(x)}\n{x}\n" for x in values)
    elif isinstance(values[0], bytes):
        kind, body = 19, b"".join(values).decode()
    else:
        kind, body = 13, "".join(f"{x}\n" for x in values)
    pairs = (f"1026\n1\n262153\n{len(key)}\n{key}\n{x.decode()}" for key, x in attributes.items())
    tail = "".join(pairs) + "254\n" * bool(attributes)
    return f"{kind + 512 * bool(attributes)}\n{len(values)}\n{body}{tail}".encode()


def data_frame(names, columns):
    marks = {"class": vector(["data.frame"]), "row.names": vector([1, 2])}
    return vector(columns, names=vector(names), **marks)


def rds(node):
    return b"A\n2\n262400\n131840\n" + node


def compact(kind, state, attributes=b"254\n"):
    symbols = "".join(f"2\n1\n262153\n{len(x)}\n{x}\n" for x in (kind, "base"))
    return f"238\n{symbols}2\n".encode() + vector([13]) + b"254\n" + state + attributes


def sequence(length, start=1, step=1, kind="int"):
    return compact(f"compact_{kind}seq", f"14\n3\n{length}\n{start}\n{step}\n".encode())


def as_character(numbers):
    return compact("deferred_string", b"2\n" + numbers + vector([0]))


def rda(**objects):
    pairs = (f"1026\n1\n262153\n{len(key)}\n{key}\n".encode() + x for key, x in objects.items())
    return b"RDA2\n" + rds(b"".join(pairs) + b"254\n")


RANKS = [vector([3, 2]), vector([1, 3]), vector([2, 1])]


def test_objects_are_chosen_by_name(read):
    frame = frame_of([list("abc"), [3.0, 1, 2], [2, np.nan, 1]])
    content = written(lambda path: rdata.write_rda(path, {"ranks": frame, "other": np.eye(2)}))
    assert spell(read(content, "a.rda", sheet="ranks")) == "bca cab"
    with pytest.raises(ValueError, match=r"sheet=.*'ranks', 'other'"):
        read(content, "a.rda")


def test_columns_that_share_a_name_are_all_kept(read):
    with pytest.raises(ValueError, match="'a'"):
        read(rds(data_frame(list("aba"), RANKS)))
    places = [vector(list(names)) for names in ("bc", "ca", "ab")]
    assert spell(read(rds(data_frame(["x"] * 3, places)), layout="orderings")) == "bca cab"


def test_list_entries_that_share_a_name_are_all_offered(read):
    tables = [data_frame(list(names), RANKS) for names in ("abc", "xyz", "uvw")]
    content = rds(vector(tables, names=vector(["wave", "wave", ""])))
    with pytest.raises(ValueError, match=r"'wave \(1\)', 'wave \(2\)', '3'"):
        read(content)
    assert spell(read(content, sheet="wave (1)")) == "bca cab"


def test_matrices_of_text_factors_and_matrix_columns(read):
    assert spell(read(rds(vector(list("bccaab"), dim=vector([2, 3]))))) == "bca cab"
    factors = [vector(codes, levels=vector(list("abc"))) for codes in ([2, 3], [3, 1], [1, 2])]
    assert spell(read(rds(data_frame(["1st", "2nd", "3rd"], factors)))) == "bca cab"
    names = vector([b"254\n", vector(list("abc"))])
    matrix = vector([3, 2, 1, 3, 2, 1], dim=vector([2, 3]), dimnames=names)
    assert spell(read(rds(data_frame(["id", "R"], [vector([7, 8]), matrix])))) == "bca cab"


def test_compact_sequences_are_read_beside_one_that_is_too_long(read):
    columns = [sequence(2, 3, -1), vector([1, 3]), sequence(2, 2, -1, "real")]
    columns += [as_character(sequence(2, 99_999)), vector([2, 1], levels=as_character(sequence(2)))]
    frame = data_frame([*"abc", "ranker", "wave"], columns)
    data = read(rda(long=sequence(9 * 10**7), votes=frame), covariates="wave")
    assert spell(data) == "bca cab"
    rows = data.to_frame()[["ranker", "wave"]].drop_duplicates()
    assert rows.to_numpy().tolist() == [["99999", "2"], ["100000", "1"]]
