"""Files far beyond real use give a result, or one message that names the limit."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from gaopt._core.errors import GaoptError
from gaopt._tables import state as limits
from gaopt._tables.sources import read_sources
from gaopt._tables.state import ReaderState
from tests.tables.mixtures import VOCABULARY, read_table

HEADER, ROW = "x1,T (K)\n", "0.1,350\n"


@pytest.mark.parametrize("empty_line", ["\n", " \r\n", ",,,\n"])
def test_19_mb_of_empty_lines_are_skipped(empty_line):
    count = 19_000_000 // len(empty_line)
    (record,) = read_table(HEADER + empty_line * count + ROW).records
    assert record.line == count + 2


TOO_LARGE = {
    "1,000 columns": lambda: ",".join([HEADER.strip()] * 3000) + "\n" + ",".join([ROW.strip()] * 3000),
    "200,000 characters": lambda: HEADER + "0.1," + "5" * 19_000_000,
    "2,000,000 cells": lambda: HEADER + ("0.1,350" + "," * 190_000 + "\n") * 20,
    "100,000 rows": lambda: HEADER + ROW * 100_000,
}


@pytest.mark.parametrize("limit", TOO_LARGE)
def test_oversized_table_is_rejected(limit):
    with pytest.raises(GaoptError, match=f"^lab.csv: .*limit of {limit}"):
        read_table(TOO_LARGE[limit]())


@pytest.mark.parametrize(
    ("limit", "text"),
    [
        ("MAX_MEASUREMENTS", HEADER + ROW * 201),
        ("MAX_HEADINGS", (HEADER + ROW) * 21),
        ("MAX_HEADINGS", HEADER + ("P = 1 bar\n" + ROW) * 21),
        ("MAX_TEXT", "x1,T (K),note\n" + "".join(f"0.1,350,shaken {count} times\n" for count in range(20))),
    ],
)
def test_exceeded_reader_limit_gives_one_error(monkeypatch, limit, text):
    read_table(text)
    monkeypatch.setattr(limits, limit, 200)
    with pytest.raises(GaoptError, match=r"^lab\.csv: has more .*limit of[^\n]*$"):
        read_table(text)


def test_column_blocks_are_read_up_to_the_column_limit():
    assert len(read_table(",".join([HEADER.strip()] * 500) + "\n" + ",".join([ROW.strip()] * 500)).records) == 500


def read_and_raise(source):
    state = ReaderState(vocabulary=VOCABULARY)
    read_sources(source, state)
    state.errors.raise_if_any()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"</sheetData>", b'</sheetData><mergeCells><mergeCell ref="C1:XFD1048576"/></mergeCells>'),
        (b"</sheetData>", b"<row>" + b"<c><v>1</v></c>" * 400_000 + b"</row></sheetData>"),
    ],
    ids=["merged", "filled"],
)
def test_oversized_worksheet_is_rejected_before_loading(tmp_path, old, new):
    book, small = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["x1", "T (K)"])
    book.save(small)
    with zipfile.ZipFile(small) as source, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    with pytest.raises(GaoptError, match="cells in a workbook"):
        read_and_raise(tmp_path / "t.xlsx")


def test_oversized_data_frame_is_rejected():
    with pytest.raises(GaoptError, match="1,000 columns"):
        read_and_raise(pd.DataFrame([[0.1] * 6000]))
