import csv
import io

import pytest

from symrel.formats.tables import Number, csv_text, html_table, latex_table, write_csv


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\tx", "＝1", "1/3", "1e5"]
)
def test_text_that_a_spreadsheet_would_change_is_marked(text):
    assert next(csv.reader(io.StringIO(csv_text([[text]])))) == ["'" + text]


def test_other_cells_read_back_as_they_are():
    row = ["a,b", 'say "x"', "two\nlines", "λ_1", Number("-1e-5"), ""]
    assert list(csv.reader(io.StringIO(csv_text([row])))) == [row]


def test_text_beyond_ascii_gets_a_byte_order_mark(tmp_path):
    write_csv(tmp_path / "a.csv", [["λ"]])
    assert (tmp_path / "a.csv").read_bytes() == "λ\n".encode("utf-8-sig")


def test_markup_stays_text():
    assert r"{50\%} & $1 \times 10^{-5}$" in latex_table(["a", "b"], [["50%", Number("1e-5")]])
    assert "<b>" not in html_table([["<b>"], ["<b>"]])
