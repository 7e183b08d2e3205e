"""Keys that hold dots, and many fields or many objects at once."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclean import DataError, LimitError
from streamclean._values.jsonedit import JsonFields
from tests.files.test_jsonedit import KEYS, VALUES


@pytest.mark.parametrize(
    ("name", "template"),
    [
        ("after.db.Value.x", '{"after": {"db.Value": {"x": @}}, "x": "old"}'),
        ("after.db.Value.x", '{"after": {"db": {"Value": 1}, "db.Value": {"x": @}}, "x": "old"}'),
        ("a.b.x", '{"a": 1, "a.b": {"x": @}, "c": {"x": "old"}}'),
        ("a.b.x", '{"a" : {"b.x": @, "n": NaN}, "a.b": {"x": "old"}}'),
        ("a.x", '{"a": {"x": @, "n": 1}, "a": null, "a": {"x": @, "n": 2}}'),
    ],
)
def test_a_key_may_hold_a_dot(name, template):
    fields, data = JsonFields([name]), template.replace("@", '"old"').encode()
    assert fields.read(data) == {name: "old"}
    assert fields.replace(data, {name: 7}) == template.replace("@", "7").encode()


@pytest.mark.parametrize(
    "template",
    [
        '{"a":@,"n":1.10,"b":@,"c":{"e":1E5,"d":@},"s":"\\u00e9\\/"}',
        '{"a": @, "n": [1.10, {}], "b": @, "c": {"d": @, "e": 1E5}}\r\n',
        '{"a":@,"b":@,"c":{"d": @, "e" : 1}}',
        '{"a": @, "b": @, "c": {"d":@}}',
        ' {\n\t"a": @,\n\t"\\u0062": @,\n\t"c": {"d": @}, "n": NaN\n}',
        '{"a":@,"b":@,"a":@,"c":{"d":@}}',
    ],
)
def test_many_values_change_at_once_and_nothing_else(template):
    names = ["a", "b", "c.d"]
    data = template.replace("@", '"old"').encode()
    new = JsonFields(names).replace(data, dict.fromkeys(names, 'a, "b":é'))
    assert new == template.replace("@", '"a, \\"b\\":é"').encode()


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.dictionaries(KEYS, VALUES, min_size=3),
    st.booleans(),
    st.sampled_from([{}, {"indent": 1}, {"separators": ",:"}]),
)
def test_replacing_many_agrees_with_the_standard_library(record, ascii_only, layout):
    def dump(value):
        return json.dumps(value, ensure_ascii=ascii_only, **layout).encode()

    changes = dict.fromkeys(list(record)[:3], 7)
    assert JsonFields(changes).replace(dump(record), changes) == dump(record | changes)


def test_many_objects_are_read_as_each_alone():
    fields, flat = JsonFields(["x"]), b'{"x": 1, "n": 2}'
    for other in (flat, b'{"x": 2, "n": NaN}', b'{"n": {"x": 3}}', b'{"x": "{["}'):
        assert fields.read_many([flat, other]) == [{"x": 1}, fields.read(other)]
    with pytest.raises(DataError, match="JSON object"):
        fields.read_many([flat, b"1", b'{"n": {}}'])
    with pytest.raises(LimitError, match="nested deeper"):
        fields.read_many([b'{"n":' * 200 + b"1" + b"}" * 200, *[b"1"] * 199])
