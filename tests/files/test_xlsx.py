import datetime
import re
import zipfile

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.styles import Font

from streamclean import DataError, LimitError
from streamclean._files.xlsx import reading
from tests.files.reading import edit, read

NAMES = ["job", "pay"]
SHEET = "xl/worksheets/sheet2.xml"


@pytest.fixture
def book(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Staff")
    for row in (
        ["Staff in May"],
        [],
        ["id", "Job", "pay", "twice"],
        ["007", "cook", 1.5, "=C4*2"],
        [],
        ["1.10", "clerk", 20],
        ["NA", "cook"],
    ):
        sheet.append(row)
    sheet["B4"].font = Font(bold=True)
    chart = BarChart()
    chart.add_data(Reference(sheet, 3, 4, 3, 6))
    sheet.add_chart(chart)
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, change):
    old = parts(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in old.items():
            archive.writestr(name, change(data) if name == SHEET else data)


def test_the_sheet_and_the_header_are_found(book):
    assert read(book, NAMES) == [("cook", 1.5), ("clerk", 20), ("cook", None)]


@pytest.mark.parametrize(
    ("new", "kind"),
    [("=1+1", "s"), ("007", "s"), ("#N/A", "s"), ("<a> & b", "s"), (2.5, "n"), (True, "b")],
)
def test_only_the_edited_cells_change_and_text_stays_text(book, new, kind, monkeypatch):
    monkeypatch.setattr(reading, "_BATCH_ROWS", 2)
    edited = edit(book, NAMES, {"cook": new})
    sheet = openpyxl.load_workbook(edited)["Staff"]
    assert [(sheet[at].value, sheet[at].data_type) for at in ("B4", "B7")] == [(new, kind)] * 2
    assert sheet["B4"].font.bold
    before, after = parts(book), parts(edited)
    for content in (before, after):
        content[SHEET] = re.sub(rb'<c r="B[47]".*?</c>', b"", content[SHEET])
    assert before == after


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(rb' r="[A-Z]*\d+"', b"", xml),
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
        lambda xml: re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1"', xml),
    ],
    ids=["no references", "prefixed", "wrong size"],
)
def test_sheets_of_other_programs(book, change):
    rewrite(book, change)
    edited = edit(book, NAMES, {"cook": "chef"})
    assert read(edited, NAMES) == [("chef", 1.5), ("clerk", 20), ("chef", None)]


def test_dates_stay_dates(tmp_path):
    book, may, june = openpyxl.Workbook(), *(datetime.datetime(2024, m, 1) for m in (5, 6))
    book.active.append(NAMES)
    book.active.append([may, 1])
    book.save(tmp_path / "a.xlsx")
    assert read(edit(tmp_path / "a.xlsx", NAMES, {may: june}), NAMES) == [(june, 1)]


def test_a_formula_is_never_overwritten(book):
    rewrite(book, lambda xml: xml.replace(b"<v>20</v>", b"<f>4*5</f><v>20</v>"))
    with pytest.raises(DataError, match="row 6: the cell to repair holds a formula"):
        edit(book, ["pay", "job"], {20: 30})


def test_two_fitting_sheets_need_a_choice(book):
    loaded = openpyxl.load_workbook(book)
    loaded.copy_worksheet(loaded["Staff"])["B4"] = "pilot"
    loaded.save(book)
    with pytest.raises(DataError, match="--sheet"):
        read(book, NAMES)
    assert read(book, NAMES, sheet="Staff Copy")[0] == ("pilot", 1.5)
    with pytest.raises(DataError, match='did you mean "Staff"'):
        read(book, NAMES, sheet="Staf")


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda xml: xml + b" " * 2**25, LimitError, "unpacks to"),
        (lambda xml: xml.replace(b'<row r="7"', b'<row r="9999999999"'), LimitError, "Excel's"),
        (lambda xml: xml[:-200], DataError, "damaged workbook"),
        (lambda xml: xml.replace(b"<v>20", b"<v>x"), DataError, "damaged workbook"),
    ],
    ids=["bomb", "far row", "cut", "bad number"],
)
def test_bad_workbooks_are_refused(book, change, error, message):
    rewrite(book, change)
    with pytest.raises(error, match=message):
        read(book, NAMES)


def test_other_zip_files_are_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "job,pay\n")
    with pytest.raises(DataError, match="not an xlsx workbook"):
        read(tmp_path / "a.zip", NAMES)


def test_numbers_stored_as_text(book):
    loaded = openpyxl.load_workbook(book)
    loaded["Staff"]["C4"], loaded["Staff"]["C6"] = "1.234", "606,5"
    loaded.save(book)
    assert [pay for _, pay in read(book, NAMES)] == ["1234", "606.5", None]
    edited = edit(book, ["pay", "job"], {"606.5": "7.25"})
    assert openpyxl.load_workbook(edited)["Staff"]["C6"].value == "7,25"
