import pytest

from streamclean import DataError, LimitError, _limits
from streamclean._files import jsonrecords
from tests.files.reading import edit, read

NAMES = ["job", "pay.rate"]
ROWS = [("cook", 1.5), ("maître", None), ("cook", 2)]
OBJECTS = [
    '{"id": 18446744073709551617, "job":"@", "pay": {"rate": 1.50}, "note": "}]\\"["}',
    '{"job": "ma\\u00eetre", "score": NaN, "tags": [{"job": "cook"}]}',
    '{"pay.rate": 2, "job" : "@", "é": 1E2}',
]
LINES = "\n".join(OBJECTS) + "\n"
FORMS = {
    "lines": LINES,
    "CRLF and empty lines": "\r\n" + LINES.replace("\n", "\r\n  \r\n"),
    "no last line end": LINES[:-1],
    "mark": "\ufeff" + LINES,
    "keys in capitals": LINES.replace('"job"', '"Job"').replace('"pay', '"PAY'),
    "one key in capitals": LINES.replace('"job" :', '"JOB " :'),
    "array": f"[{','.join(OBJECTS)}]",
    "indented array": " [\n  " + " ,\n  ".join(OBJECTS).replace(", ", ",\n    ") + "\n]\n",
    "indented objects": LINES.replace('{"', '{\n  "'),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_alike_and_keeps_its_bytes(form, encoding, write, chunks):
    path = write(FORMS[form].replace("@", "cook").encode(encoding))
    assert read(path, NAMES) == ROWS
    expected = FORMS[form].replace("@", "chef").encode(encoding)
    assert edit(path, NAMES, {"cook": "chef"}).read_bytes() == expected


@pytest.mark.parametrize("data", ["", "\n", "[]", " [ ]\n"])
def test_a_file_without_records_is_copied(data, write):
    assert edit(write(data, "a.json"), NAMES, {}).read_text() == data


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (LINES + '{"job": \n', "line 4: not JSON"),
        (LINES + '{"job": "a\0b"}\n', "line 4: not JSON: it holds a NUL"),
        (LINES + "[1]\n", "line 4: a record must be a JSON object"),
        (f"[{OBJECTS[0]},\n5]", "line 2: expected {"),
        (f"[{OBJECTS[0]}\n{OBJECTS[0]}]", r"line 2: expected , or \]"),
        (f"[{OBJECTS[0]}] x", "expected the end of the file"),
        (f"[{OBJECTS[0]},\n", "ends inside the array"),
        (f"[{OBJECTS[0]},\n{OBJECTS[1][:-3]}", "line 2: the file ends inside a record"),
        (LINES.replace('"job"', '"jobs"'), 'no column "job"; did you mean "jobs"'),
        ('{"Job": 1, "JOB": 2, "pay.rate": 1}', "could both be the column"),
    ],
)
def test_faults_are_named(data, message, write, chunks):
    with pytest.raises(DataError, match=message):
        read(write(data), NAMES)


def test_an_error_after_a_guessed_encoding_names_the_guess(write):
    path = write('{"job": "A表B", "pay.rate": 1}\n'.encode("cp932"))
    with pytest.raises(DataError, match=r"line 1: not JSON.* looks like --encoding cp932"):
        read(path, NAMES)


def test_a_field_that_comes_late_is_waited_for(write, monkeypatch, chunks):
    monkeypatch.setattr(jsonrecords, "HELD_RECORDS", 3)
    text = '{"job": "@"}\n' * 10 + '{"pay.rate": 1}\n'
    path = write(text.replace("@", "cook"))
    assert edit(path, NAMES, {"cook": "chef"}).read_text() == text.replace("@", "chef")


@pytest.mark.parametrize("layout", ["%s\n%s\n", "[%s,\n%s]"])
def test_limits_name_the_line(layout, write, monkeypatch, chunks):
    deep = '{"a": ' + "[" * 200 + "]" * 200 + "}"
    with pytest.raises(LimitError, match="line 2: a record is nested deeper"):
        read(write(layout % (OBJECTS[0], deep)), NAMES)
    monkeypatch.setattr(_limits, "RECORD_BYTES", 300)
    with pytest.raises(LimitError, match=r"line 2: a record .* limit of 300"):
        read(write(layout % (OBJECTS[0], deep)), NAMES)
