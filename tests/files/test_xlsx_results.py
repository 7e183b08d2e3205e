"""Real edits to a workbook that LibreOffice saved, and the formulas that rest on them."""

import datetime
import shutil
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.table import Table

from streamclean import DataError
from tests.files.programs import WRITTEN
from tests.files.reading import edit, read
from tests.files.test_xlsx import parts


@pytest.fixture
def saved(tmp_path):
    return tmp_path / shutil.copy(WRITTEN / "libreoffice.xlsx", tmp_path / "a.xlsx")


def results(path, sheet, column):
    return [cell.value for cell in openpyxl.load_workbook(path, data_only=True)[sheet][column]]


def test_just_the_results_that_rest_on_an_edit_are_dropped(saved, capsys):
    assert results(saved, "Sums", "A") == [4, 3, 3, 540, 14]
    edited = edit(saved, ["job", "sex"], {"b": "a"})
    assert results(edited, "Sums", "A") == [None, None, None, 540, 14]
    assert results(edited, "All staff", "G")[1:] == ["a!", None] * 3
    assert results(edited, "All staff", "F") == results(saved, "All staff", "F")
    assert openpyxl.load_workbook(edited)["Sums"]["A3"].value == '=COUNTIF(jobs,"b")'
    assert "formulas that read repaired cells" in capsys.readouterr().err
    chart = parts(edited)["xl/charts/chart1.xml"]
    assert b"<c:v>b</c:v>" not in chart and b"<c:v>70</c:v>" in chart
    assert b'fullCalcOnLoad="1"' in parts(edited)["xl/workbook.xml"]
    with pytest.raises(DataError, match='row 3: the formula in column "label" has no stored'):
        read(edited, ["label", "sex"])


def test_without_an_edit_every_part_is_as_it_was(saved):
    assert parts(edit(saved, ["job", "sex"], {})) == parts(saved)


def test_a_new_value_has_the_type_that_it_has_elsewhere(saved):
    edited = edit(saved, ["doors", "sex"], {"5more": "2", 2: "5more"})
    assert results(edited, "All staff", "C")[1:] == ["5more", 2] * 3


def test_a_date_among_words_brings_its_style(tmp_path):
    book, day = openpyxl.Workbook(), datetime.datetime(2024, 2, 1)
    for row in (["day", "sex"], ["never", "F"], [day, "M"], [5, "F"]):
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    edited = edit(path, ["day", "sex"], {"never": day.isoformat(), day: 5})
    assert results(edited, "Sheet", "A")[1:] == [day, 5, 5]


def with_formulas(folder, cells):
    """Staff!A3 will be edited. ``cells`` go into row 9 of that sheet, as XML."""
    book = openpyxl.Workbook()
    book.active.title = "Staff"
    for row in (["job", "pay"], ["a", 1], ["b", 2], ["a", 3]):
        book.active.append(row)
    book.active.add_table(Table(displayName="People", ref="A1:B4"))
    book.create_sheet("It's here")
    for name, meaning in (("pays", "Staff!$B:$B"), ("jobs", "Staff!$A:$A"), ("left", "Staff!B1")):
        book.defined_names[name] = DefinedName(name, attr_text=meaning)
    book.save(path := folder / "a.xlsx")
    old, row = parts(path), f'<row r="9">{cells}</row></sheetData>'.encode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in old.items():
            archive.writestr(name, data.replace(b"</sheetData>", row) if "t1." in name else data)
    return path


STALE = [
    "A3", "$a$3+1", "SUM(A4:B2)", "COUNTA(3:3)", "COUNTA(staff!A:A)",
    "COUNTA('Staff:It''s here'!A3)",
    "COUNTA(jobs)", "left", 'INDIRECT("A"&amp;3)', "OFFSET(B3,0,-1)", "COUNTA(B1:INDEX(C:C,1))",
    "COUNTA(People[job])", "COUNTA(People[[#All],[job]:[pay]])", "ROWS(People)", "unknown", '"',
    "SUMIF(B1:B4,MAX(1,2),A1)", "AVERAGEIF(B:B, 2, A1:A2)",
]  # fmt: skip
FRESH = [
    "A2&amp;A4", "SUM(B:B)", "SUM(pays)", "'It''s here'!A3", '"A3"', "LOG10(2)", "[1]Staff!A3",
    "SUM(People[pay])", "People[[#This Row],[job]]", "_xlfn.LET(_xlpm.a,B3,_xlpm.a)",
    "SUMIF(B1:B4,A2,$C$1:$C$4)+A4", "SUMIF(B:B,A2)",
]  # fmt: skip


@pytest.mark.parametrize("formula", STALE + FRESH)
def test_what_a_formula_reads(formula, tmp_path):
    path = with_formulas(tmp_path, f'<c r="E9"><f>{formula}</f><v>7</v></c>')
    result = results(edit(path, ["job", "pay"], {"b": "a"}), "Staff", "E")[-1]
    assert result == (7 if formula in FRESH else None)


def test_shared_formulas_arrays_and_chains(tmp_path):
    cells = {
        "C": "<f>D9</f>",
        "D": "<f>H9</f>",
        "E": '<f t="shared" si="0" ref="E9:F9">B3</f>',
        "F": '<f t="shared" si="0"/>',
        "G": '<f t="array" ref="G9:H9">A3:B3</f>',
        "H": "",
        "I": '<f t="shared" si="1" ref="I9:J9">A3</f>',
        "J": '<f t="shared" si="1"/>',
        "K": '<f t="shared" si="2" ref="K9:L9">$A3</f>',
        "L": '<f t="shared" si="2"/>',
    }
    row = "".join(f'<c r="{at}9">{formula}<v>7</v></c>' for at, formula in cells.items())
    edited = edit(with_formulas(tmp_path, row), ["job", "pay"], {"b": "a"})
    assert "".join(at for at in cells if results(edited, "Staff", at)[-1]) == "EFJ"


@pytest.fixture
def merged(tmp_path):
    """pandas merges the cells of an index that repeat."""
    rows = [("F", 1, "a"), ("F", 2, "b"), ("F", 3, "a"), ("M", 1, "b"), ("M", 2, None)]
    frame = pd.DataFrame(rows, columns=["sex", "id", "job"]).set_index(["sex", "id"])
    frame.to_excel(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_a_merged_cell_has_its_value_in_every_row(merged, monkeypatch):
    monkeypatch.setattr("streamclean._files.xlsx.reading._BATCH_ROWS", 2)
    edited = edit(merged, ["job", "sex"], {"b": "c"})
    assert read(edited, ["sex", "job"]) == list(zip("FFFMM", [*"acac", None], strict=True))
    assert results(edited, "Sheet1", "A") == ["sex", "F", None, None, "M", None]


def test_a_merged_cell_is_not_edited(merged):
    with pytest.raises(DataError, match='row 5: the cell to repair in column "sex" is merged'):
        edit(merged, ["sex", "job"], {"M": "F"})
