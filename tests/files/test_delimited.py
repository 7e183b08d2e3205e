import bz2
import csv
import gzip
import io
import lzma

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclean import DataError, LimitError, SpecError, _limits
from streamclean._files import ReadOptions
from tests.files.reading import edit, read

NAMES = ["job", "pay"]
ROWS = [("cook", "1.5"), ("maître", "20"), ("cook", "")]

# In each form, @ stands for the cell that a repair changes.
CLEAN = "id,job,pay,note\n007,@,1.5,NA\n1.10,maître,20,é\n3,@,,x\n"
FORMS = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN[:-1],
    "end-of-file mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"'),
    "spaces": CLEAN.replace(",", " , "),
    "spaces and quotes": CLEAN.replace(",NA", ', "N, A" ').replace(",@", ', "@"'),
    "all quoted": '"' + CLEAN[:-1].replace(",", '","').replace("\n", '"\n"') + '"\n',
    "empty rows": "\n" + CLEAN.replace("\n", '\n\n,,,\n  \n"","","",""\n'),
    "title": 'Staff, by job\n"as of 5" May\n,,,\n\n' + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "header in capitals": CLEAN.replace("job,pay", " JOB,Pay "),
    "line ends in cells": CLEAN.replace("note", '"a\nnote"').replace("NA", '"N\r\n""A"",\n"'),
    "quotes inside cells": CLEAN.replace("NA", '5" nail').replace(",x", ',"Al" Y'),
    "delimiter ends every row": CLEAN.replace("\n", ",\n"),
    "delimiter ends the header": CLEAN.replace("\n", ",\n", 1),
    "delimiter ends the records": CLEAN.replace("\n", ",\n").replace("note,", "note"),
    "unnamed first column": CLEAN.removeprefix("id"),
    "joined files": CLEAN.replace("3,@", "\ufeffid,job,pay,note\n3,@"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_alike_and_keeps_its_bytes(form, write, chunks):
    path = write(FORMS[form].replace("@", "cook"))
    assert read(path, NAMES) == ROWS
    assert (
        edit(path, NAMES, {"cook": "chef"}).read_bytes()
        == FORMS[form].replace("@", "chef").encode()
    )


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("\ufeff", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")]
    + [("", "utf-16-le"), ("", "utf-16-be"), ("", "cp1252")],
)
def test_encodings_are_found_and_kept(mark, encoding, write, chunks, capsys):
    path = write((mark + CLEAN.replace("@", "cook")).encode(encoding))
    assert read(path, NAMES) == ROWS
    assert ("--encoding" in capsys.readouterr().err) == (encoding == "cp1252")
    expected = (mark + CLEAN.replace("@", "garçon")).encode(encoding)
    assert edit(path, NAMES, {"cook": "garçon"}).read_bytes() == expected
    assert edit(path, NAMES, {"cook": "garçon"}, encoding=encoding).read_bytes() == expected


def test_a_late_accent_still_decides_the_encoding_of_earlier_edits(write):
    text = "job,pay\n@,1\n" + "clerk,2\n" * 50_000 + "maître,3\n"
    path = write(text.replace("@", "cook").encode("cp1252"))
    edited = edit(path, NAMES, {"cook": "garçon"}).read_bytes()
    assert edited == text.replace("@", "garçon").encode("cp1252")


def test_other_scripts_ask_for_the_encoding(write):
    path = write("job,pay\n{},1\n{},2\n".format("повар", "учитель").encode("cp1251"))
    with pytest.raises(DataError, match=r"line 2: .*--encoding"):
        read(path, NAMES)
    assert read(path, NAMES, encoding="cp1251") == [("повар", "1"), ("учитель", "2")]
    with pytest.raises(DataError, match="cannot be written in cp1251"):
        edit(path, NAMES, {"повар": "厨师"}, encoding="cp1251")


def test_damaged_utf8_is_not_taken_for_a_code_page(write):
    with pytest.raises(DataError, match="line 4: the byte 0xff"):
        read(write("job,pay\né,1\nü,2\n".encode() + b"\xff,3\n"), NAMES)


@pytest.mark.parametrize(("codec", "suffix"), [(gzip, ".gz"), (bz2, ".bz2"), (lzma, ".xz")])
def test_compressed_files(codec, suffix, write, chunks):
    packed = codec.compress(CLEAN.replace("@", "cook").encode())
    assert read(write(packed, "unnamed"), NAMES) == ROWS
    edited = edit(write(packed, "a.csv" + suffix), NAMES, {"cook": "chef"})
    assert codec.decompress(edited.read_bytes()).decode() == CLEAN.replace("@", "chef")
    with pytest.raises(DataError, match="truncated or damaged"):
        read(write(packed[:-9]), NAMES)


CELLS = st.text('ab ,;\t"\r\né', max_size=5).map(lambda text: f"<{text}>")


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(st.tuples(CELLS, CELLS, CELLS), min_size=1, max_size=5),
    CELLS,
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
def test_agrees_with_the_csv_module(tmp_path_factory, rows, new, delimiter, quoting):
    path = tmp_path_factory.getbasetemp() / "random.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows([("a", "b", "c"), *rows])
    assert read(path, ["c", "a"]) == [(c, a) for a, _, c in rows]
    edited = edit(path, ["b", "a"], {rows[0][1]: new}).read_bytes().decode()
    assert list(csv.reader(io.StringIO(edited, newline=""), delimiter=delimiter))[1:] == [
        [a, new if b == rows[0][1] else b, c] for a, b, c in rows
    ]


@pytest.mark.parametrize(
    ("delimiter", "cells", "options", "values"),
    [
        (";", ["1.234,50", "2.000", "1.234.567"], {}, ["1234.50", "2000", "1234567"]),
        (";", ["1,234"], {}, ["1.234"]),
        (";", ["1.234", "0.5"], {}, ["1.234", "0.5"]),
        (";", ["1 234,5", "1'234"], {}, ["1234.5", "1234"]),
        (";", ["1.234"], {"decimal": ","}, ["1234"]),
        (",", ['"1,234"', '"1,234.5"'], {}, ["1234", "1234.5"]),
        (",", ['"1,234"', '"1,2"'], {"decimal": "."}, ["1234", "1,2"]),
        (",", ["1.234", "007", "192.168.100.200"], {}, ["1.234", "007", "192.168.100.200"]),
        ("\t", ["1,234", "2,5"], {}, ["1.234", "2.5"]),
    ],
)
def test_numbers(delimiter, cells, options, values, write):
    path = write("".join(f"{cell}{delimiter}job\n" for cell in ["pay", *cells]))
    assert [pay for pay, _ in read(path, ["pay", "job"], **options)] == values


def test_other_columns_settle_an_ambiguous_number(write):
    assert read(write("job;pay;rate\ncook;1.234;0,5\n"), NAMES) == [("cook", "1234")]


def test_a_new_number_gets_the_decimal_mark_of_the_file(write):
    for before, after in [("1,5", "2,25"), ("1.5", "2.25"), ("1", "2,25")]:
        path = write(f"pay;job\n{before};cook\n")
        edited = edit(path, ["pay", "job"], {"1.5": "2.25", "1": "2.25"})
        assert edited.read_text() == f"pay;job\n{after};cook\n"


def test_marks_of_missing_values(write):
    path = write("job,pay\nNA,?\n")
    assert read(path, NAMES) == [("NA", "?")]
    assert read(path, NAMES, missing=("NA", "?")) == [(None, None)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("jbo,pay\n", 'no column "job"; did you mean "jbo"'),
        ("title\njob;salary\na;1\n", 'no column "pay"; its columns are "job", "salary"'),
        ("cook,1\nclerk,2\n", "a header with the names must stand above"),
        ("job:pay\ncook:1\n", "--delimiter"),
        ("job,pay,job\na,1,b\n", "twice, at positions 1 and 3"),
        ('title\n\njob,pay\n"a\nb",1\nc\n', "line 6: the row has 1 cell, but the header has 2"),
        ("job,pay\r\na,1\r\nb,2,3\r\n", "line 3: the row has 3 cells"),
        ("job,pay\ra,1\rb,2,\r", "line 3: the row has 3 cells"),
        ('job,pay\na,1\n"b,2\nc,3\n', "line 3: a quote opens a cell"),
        ('job,pay\n"a,1\nb,2\n"c",3\n', "line 2: a quote opens a cell"),
        ("job;pay\na;1\nb;1.234\n", r'line 3: "1\.234" in column "pay" .* --decimal'),
        ('job,pay\na,"1,234"\n', "--decimal"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not CSV, JSON, Parquet or xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old or password-protected Excel"),
    ],
)
def test_faults_are_named(data, message, write, chunks):
    with pytest.raises(DataError, match=message):
        read(write(data), NAMES)


def test_an_assumed_decimal_mark_that_proves_wrong_is_an_error(write):
    path = write("job\tpay\na\t1.234\n" + "b\t1\n" * 100_000 + "c\t2,5\n")
    with pytest.raises(DataError, match="--decimal"):
        read(path, NAMES)


@pytest.mark.parametrize("row", ['"' + "x\n" * 2_000, "x" * 4_000 + ",1\n"])
def test_record_size_is_limited(row, write, monkeypatch, chunks):
    monkeypatch.setattr(_limits, "RECORD_BYTES", 1_000)
    with pytest.raises((LimitError, DataError), match=r"line 3: a (record is longer|quote opens)"):
        read(write("job,pay\na,1\n" + row), NAMES)


@pytest.mark.parametrize(
    "option",
    [
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"delimiter": "::"},
        {"decimal": "x"},
        {"format": "pdf"},
    ],
)
def test_bad_options_name_their_flag(option):
    with pytest.raises(SpecError, match=f"--{next(iter(option))}"):
        ReadOptions(**option)


def test_thousands_of_columns(write):
    names = [f"c{i}" for i in range(5_000)]
    names[30], names[4_000] = NAMES
    path = write(",".join(names) + "\n" + ",".join(f'"{i},"' for i in range(5_000)) + "\n")
    assert read(path, NAMES) == [("30,", "4000,")]


@pytest.mark.parametrize(
    "rows",
    [
        [("1", '"Big', "@"), ("2", "plain", "@"), ("3", 'nail 5"', "@")],
        [("1", '"Big', "@"), ("2", '"Bigger', "@")],
        [("1", "plain", "@"), ("2", '"Big', "@")],
        [('"1', '2"', "@"), ("3", "4", "@")],
    ],
)
def test_a_quote_in_tsv_does_not_swallow_rows(rows, write, chunks, capsys):
    text = "".join("\t".join(row) + "\n" for row in [("id", "title", "job"), *rows])
    path = write(text.replace("@", "cook"))
    assert read(path, ["title", "job"]) == [(title, "cook") for _, title, _ in rows]
    assert "was read as text" in capsys.readouterr().err
    assert edit(path, ["job", "id"], {"cook": "chef"}).read_text() == text.replace("@", "chef")


def test_tsv_with_quoting_or_without_is_written_alike(write, chunks):
    path = write('job\tpay\n5" nail\t1\ncook\t"two\nlines"\n')
    assert read(path, NAMES) == [('5" nail', "1"), ("cook", "two\nlines")]
    edited = edit(path, NAMES, {"cook": '5" nail'}).read_text()
    assert edited == path.read_text().replace("cook", '5" nail')


def test_a_nul_is_data_near_the_start_too(write, chunks):
    path = write("job,pay\nco\0k,1\ncook,2\n")
    assert edit(path, NAMES, {"cook": "chef"}).read_text() == "job,pay\nco\0k,1\nchef,2\n"


@pytest.mark.parametrize("word", ["男", "表", "ソ", "看護師", "パイロット"])
def test_japanese_is_not_taken_for_western(word, write):
    for text in (f"job,pay\n{word},1\n", f'{{"job": "{word}", "pay": "1"}}\n'):
        path = write(text.encode("cp932"))
        with pytest.raises(DataError, match="--encoding cp932"):
            read(path, NAMES)
        assert read(path, NAMES, encoding="cp932") == [(word, "1")]


@pytest.mark.parametrize("word", ["l’été", "“I’m”", "a – b", "Œuvre", "été"])  # noqa: RUF001
def test_western_is_not_taken_for_japanese(word, write):
    assert read(write(f"job,pay\n{word},1\n".encode("cp1252")), NAMES) == [(word, "1")]


def test_a_letter_with_two_codes_keeps_the_one_it_had(write, chunks):
    data = b"job,pay,name\n@,1,\xfb\xfc\x8b\xb4\n@,2,\x87\x90\xfb\xfc\n"
    edited = edit(write(data.replace(b"@", b"cook")), NAMES, {"cook": "chef"}, encoding="cp932")
    assert edited.read_bytes() == data.replace(b"@", b"chef")
