import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclean import _limits
from streamclean._errors import DataError, LimitError
from streamclean._values.jsonedit import JsonFields


@pytest.mark.parametrize(
    ("name", "template"),
    [
        ("x", '{"big":18446744073709551617 , "x" :\t@, "f": 1.10, "e": 1E999}\r\n'),
        ("x", '{"n": NaN, "x": @, "i": -Infinity}'),
        ("x", '{"inner": {"x": "old"}, "x": @, "text": "\\"x\\": \\"old\\""}'),
        ("x", '{"inner": {"x": "old"}, "\\u0078": @}'),
        ("x", '{"x": @, "x": @}'),
        ("x", '\ufeff{"x": @, "half": "\\ud800"}'),
        ("âge", '{"é": "ü", "\\u00e2ge": @}'),
        ('a"b', '{"a\\"b": @}'),
        ("a.x", '{"x": "old", "a": {"x": @}}'),
        ("a.x", '{"a.x": @, "a": {"x": "old"}}'),
        ("a.x", '{"a.x": @, "b": {"x": "old"}}'),
        ("a.b.x", '{"a": {"b": {"x": @}}}'),
    ],
)
def test_only_the_named_value_changes(name, template):
    fields = JsonFields([name, "absent"])
    data = template.replace("@", '"old"').encode()
    assert fields.read(data) == {name: "old"}
    assert fields.replace(data, {name: "né\n"}) == template.replace("@", '"né\\n"').encode()


KEYS = st.sampled_from(["x", "y", "xx", "é", '"x"', "x\\"])
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | KEYS
VALUES = st.recursive(SCALARS, lambda v: st.lists(v) | st.dictionaries(KEYS, v), max_leaves=6)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.dictionaries(KEYS, VALUES, min_size=1), st.booleans(), st.sampled_from([None, 1]))
def test_replacing_agrees_with_the_standard_library(record, ascii_only, indent):
    def dump(value):
        return json.dumps(value, ensure_ascii=ascii_only, indent=indent).encode()

    for name in record:
        fields = JsonFields([name])
        assert dump(fields.read(dump(record))) == dump({name: record[name]})
        assert fields.replace(dump(record), {name: 7}) == dump({**record, name: 7})


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "expecting value"),
        (b"[]", "not an array"),
        (b"null", "not a single value"),
        (b'{"x": "secret', "unterminated string at character 7"),
        (b'{"x": "secret"} 1', "extra data"),
        (b'{"x": "secret\xff"}', "byte 14 is not UTF-8"),
        (b'{"x": "secret\\ud800"}', "half of a Unicode character"),
        (b'{"x": ' + b"1" * 5000 + b"}", "too many digits"),
    ],
)
def test_bad_records_are_named_without_their_content(data, cause):
    with pytest.raises(DataError, match=cause) as caught:
        JsonFields(["x"]).read(data)
    assert "secret" not in str(caught.value)


def test_nesting_is_limited_but_brackets_in_text_do_not_count():
    def nested(depth):
        return b'{"x": 1, "y": ' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"

    fields = JsonFields(["x"])
    assert fields.read(nested(_limits.NESTING)) == {"x": 1}
    assert fields.read(b'{"x": 1, "y": "' + b"[" * 500 + b'"}') == {"x": 1}
    for data in (nested(_limits.NESTING + 1), b"[" * 100_000):
        with pytest.raises(LimitError, match="nested deeper"):
            fields.read(data)


def test_record_size_is_limited(monkeypatch):
    monkeypatch.setattr(_limits, "RECORD_BYTES", 200)
    with pytest.raises(LimitError, match="limit of 200"):
        JsonFields(["x"]).read(b'{"x": "' + b"a" * 200 + b'"}')
