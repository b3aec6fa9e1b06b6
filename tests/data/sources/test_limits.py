"""Small files that ask for far too much are refused in a process that has only 1 GB."""

import gzip
import io
import json
import re
import struct
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.data.sources import writers
from tests.data.sources.test_r import as_character, rda, rds, sequence, vector

ROWS = [["a", "b"], [1, 2], [2, 1]]
MEGABYTE_OF_ROWS = gzip.compress(b"1,2\n" * 250_000)
READ_ALL = """
import json, pathlib, sys
from pymc_epl.data import read_rankings
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
errors = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        read_rankings(path)
    except ValueError as error:
        errors[path.name] = str(error)
print(json.dumps(errors))
"""


def declaring(content, size):
    """A zip file whose last member claims this size."""
    field = content.rindex(b"PK\1\2") + 24
    return content[:field] + struct.pack("<I", size) + content[field + 4 :]


def sav_declaring(n_rows, **metadata):
    content = writers.sav(ROWS, **metadata)
    return content[:80] + struct.pack("<i", n_rows) + content[84:]


def constant_parquet(column, n_columns, n_groups):
    table, file = pa.table({f"c{i}": column for i in range(n_columns)}), io.BytesIO()
    with parquet.ParquetWriter(file, table.schema) as writer:
        for _ in range(n_groups):
            writer.write_table(table)
    return file.getvalue()


def far_xlsx():
    book = writers.openpyxl_book(data=ROWS)
    book["data"]["XFD1048576"] = 1
    return writers.saved(book)


def long_repeated_text():
    cell = writers.ods_cell("x" * 30_000, 'table:number-columns-repeated="9"')
    return writers.ods_of(writers.ods_row(cell, 1_000_000))


def r_frame(*columns, rows=None):
    marks = {"class": vector(["data.frame"]), "row.names": rows or vector([1, 2])}
    return vector(columns, names=vector([f"c{i}" for i in range(len(columns))]), **marks)


def r_matrix_without_cells(*dim):
    return b"525\n0\n1026\n1\n262153\n3\ndim\n" + vector(dim) + b"254\n"


FILES = {
    "bomb.gz": (lambda: MEGABYTE_OF_ROWS * 2100, "too large when unpacked"),
    "nested.gz": (lambda: gzip.compress(MEGABYTE_OF_ROWS * 9000), "too large when unpacked"),
    "cells.gz": (lambda: gzip.compress(b"a,b\n") + MEGABYTE_OF_ROWS * 210, "100,000,000 cells"),
    "blank.gz": (lambda: gzip.compress(b"\n" * 10**6) * 110, "100,000,000 cells"),
    "line.gz": (lambda: gzip.compress(b"," * 10**6) * 200, "longer than the limit"),
    "votes.blt.gz": (lambda: gzip.compress(b"9 1\n") + MEGABYTE_OF_ROWS * 200, "limit"),
    "votes.soc.gz": (lambda: MEGABYTE_OF_ROWS * 210, "limit"),
    "large.zip": (lambda: declaring(writers.zipped({"a": "x"}), 3 * 10**9), "too large"),
    "lying.zip": (lambda: declaring(writers.zipped({"a": "x" * 10**7}), 9), "not a readable"),
    "large.xlsx": (lambda: declaring(writers.xlsx(ROWS), 10**9), "too large when unpacked"),
    "far.xlsx": (
        far_xlsx,
        "cell XFD1048576.*limit",
    ),
    "far.xlsb": (lambda: writers.xlsb(ROWS + [[]] * 10**5 + [[None] * 999 + [1]]), "limit"),
    "far.xls": (lambda: writers.xls(ROWS + [[]] * 65_000 + [[None] * 255 + [1]]), "limit"),
    "rows.ods": (lambda: writers.ods_of(writers.ods_row(writers.ods_cell(1), 2 * 10**6)), "limit"),
    "text.ods": (long_repeated_text, "memory"),
    "rows.sav": (lambda: sav_declaring(9 * 10**8), "100,000,000 cells"),
    "short.sav": (lambda: sav_declaring(4 * 10**7), "cannot hold"),
    "short.zsav": (lambda: sav_declaring(4 * 10**7, compress=True), "not a readable|memory"),
    "rows.parquet": (lambda: constant_parquet(pa.nulls(10**6), 11, 10), "100,000,000 cells"),
    "lists.parquet": (
        lambda: constant_parquet(pa.array([np.zeros(10**6, bool)]), 1, 101),
        "values .*limit",
    ),
    "sequence.rds": (lambda: rds(sequence("2e9")), "limit"),
    "columns.rds": (lambda: rds(r_frame(*[sequence(9 * 10**7)] * 2)), "1:n.*limit"),
    "columns.rda": (lambda: rda(x=r_frame(sequence(9 * 10**7, kind="real"))), "1:n.*limit"),
    "many.rds": (lambda: rds(r_frame(*[sequence(300_000)] * 300)), "1:n.*limit"),
    "texts.rds": (lambda: rds(r_frame(as_character(sequence(900_000)))), "1:n.*limit"),
    "names.rds": (lambda: rds(r_frame(vector([1, 2]), rows=sequence(9 * 10**7))), "1:n.*limit"),
    "cells.rds": (lambda: rds(r_frame(vector([sequence(9 * 10**7)] * 2))), "1:n.*limit"),
    "no rows.rds": (lambda: rds(r_frame(r_matrix_without_cells(0, 2 * 10**9))), "no rows"),
    "no columns.rds": (
        lambda: rds(r_frame(vector([r_matrix_without_cells(2 * 10**9, 0)] * 2))),
        "no columns.rds",
    ),
}


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    for name, (make, _) in FILES.items():
        (folder / name).write_bytes(make())
    command = [sys.executable, "-c", READ_ALL, folder]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.parametrize("name", FILES)
def test_oversized_files_are_refused(errors, name):
    assert re.search(FILES[name][1], errors[name])
