"""Protobuf's types, from a registry's two forms of a file: a descriptor in Base64, or source."""

from __future__ import annotations

import base64
import dataclasses
import importlib.util
import re
from collections.abc import Iterable, Sequence
from typing import Any

from streamclean import SpecError

Place = tuple[int, ...]

_SCALARS = {
    1: "double",
    2: "float",
    3: "int64",
    4: "uint64",
    5: "int32",
    6: "fixed64",
    7: "fixed32",
    8: "bool",
    9: "string",
    10: "group",
    12: "bytes",
    13: "uint32",
    15: "sfixed32",
    16: "sfixed64",
    17: "sint32",
    18: "sint64",
}
_REPEATED, _IMPLICIT = 3, 2
_PRESENCE = "features.field_presence"
_TOKENS = re.compile(
    r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|//[^\n]*|/\*.*?\*/"""
    r"|(?<![\w.])(?P<number>0[xX][0-9a-fA-F]+|0[0-7]+)(?![\w.])",
    re.DOTALL,
)


@dataclasses.dataclass(frozen=True)
class Field:
    """``implicit`` means that a zero is left out, so an absent field is zero and not missing."""

    name: str
    number: int
    type: str
    repeated: bool = False
    implicit: bool = False
    default: str | None = None


@dataclasses.dataclass
class Types:
    """By their full names. ``order`` has the messages of the last file, by their places in it."""

    messages: dict[str, list[Field]] = dataclasses.field(default_factory=dict)
    enums: dict[str, dict[str, int]] = dataclasses.field(default_factory=dict)
    maps: set[str] = dataclasses.field(default_factory=set)
    order: dict[Place, str] = dataclasses.field(default_factory=dict)

    def resolve(self, name: str, scope: str) -> str:
        """The full name of the type that is called ``name`` inside the message ``scope``."""
        while scope and not name.startswith(".") and name not in _SCALARS.values():
            if (full := f"{scope}.{name}") in self.messages or full in self.enums:
                return full
            scope = scope.rpartition(".")[0]
        return name.removeprefix(".")


def parse(files: Iterable[str]) -> Types:
    """The types of some files. A file that is not valid raises ``ValueError``."""
    for module in ("google", "google.protobuf", "proto_schema_parser"):
        if not importlib.util.find_spec(module):
            raise SpecError('Protobuf needs: pip install "streamclean[registry]"')
    types = Types()
    for text in files:
        types.order.clear()
        (_add_descriptor if re.fullmatch(r"[\w+/]+=*", text) else _add_source)(types, text)
    return types


def _inside(scope: str, name: str) -> str:
    return f"{scope}.{name}" if scope else name


def _add_descriptor(types: Types, text: str) -> None:
    from google.protobuf import descriptor_pb2, message

    try:
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text))
    except message.DecodeError:
        raise ValueError("not a descriptor") from None

    def field(found: Any) -> Field:
        presence = found.options.features.field_presence or file.options.features.field_presence
        implicit = file.syntax == "proto3" or presence == _IMPLICIT
        return Field(
            found.name,
            found.number,
            found.type_name if found.type_name and found.type != 10 else _SCALARS[found.type],
            found.label == _REPEATED,
            implicit and not found.proto3_optional and not found.HasField("oneof_index"),
            found.default_value if found.HasField("default_value") else None,
        )

    def add(scope: str, place: Place, messages: Sequence[Any], enums: Sequence[Any]) -> None:
        for enum in enums:
            types.enums[_inside(scope, enum.name)] = {v.name: v.number for v in enum.value}
        for index, found in enumerate(messages):
            name = types.order[*place, index] = _inside(scope, found.name)
            types.messages[name] = list(map(field, found.field))
            if found.options.map_entry:
                types.maps.add(name)
            add(name, (*place, index), found.nested_type, found.enum_type)

    add(file.package, (), file.message_type, file.enum_type)


def _add_source(types: Types, text: str) -> None:
    from proto_schema_parser import ast

    file = _syntax_tree(text)

    def option(elements: Iterable[Any], name: str) -> str | None:
        found = (e.value for e in elements if isinstance(e, ast.Option) and e.name == name)
        return next((str(getattr(value, "name", value)) for value in found), None)

    def field(found: Any, alone: bool) -> Field:
        presence = option(found.options, _PRESENCE) or option(file.file_elements, _PRESENCE)
        implicit = file.syntax == "proto3" or presence == "IMPLICIT"
        return Field(
            found.name,
            found.number,
            found.type,
            found.cardinality == ast.FieldCardinality.REPEATED,
            implicit and alone and found.cardinality is None,
            option(found.options, "default"),
        )

    def add(scope: str, place: Place, elements: Sequence[Any]) -> list[Field]:
        fields = []
        for index, found in enumerate(e for e in elements if isinstance(e, ast.Message)):
            name = types.order[*place, index] = _inside(scope, found.name)
            types.messages[name] = add(name, (*place, index), found.elements)
        for found in elements:
            if isinstance(found, ast.Enum):
                values = (v for v in found.elements if isinstance(v, ast.EnumValue))
                types.enums[_inside(scope, found.name)] = {v.name: v.number for v in values}
            elif isinstance(found, ast.Field):
                fields.append(field(found, alone=True))
            elif isinstance(found, ast.OneOf):
                fields += [field(f, False) for f in found.elements if isinstance(f, ast.Field)]
            elif isinstance(found, ast.Group):
                fields.append(Field(found.name.lower(), found.number, "group"))
            elif isinstance(found, ast.MapField):
                types.maps.add(entry := f"{scope}.{found.name} entry")
                pair = Field("key", 1, found.key_type), Field("value", 2, found.value_type)
                types.messages[entry] = list(pair)
                fields.append(Field(found.name, found.number, f".{entry}", repeated=True))
        return fields

    packages = (e.name for e in file.file_elements if isinstance(e, ast.Package))
    add(next(packages, ""), (), file.file_elements)


def _syntax_tree(text: str) -> Any:
    from antlr4.error.ErrorListener import ErrorListener
    from proto_schema_parser import Parser

    class Strict(ErrorListener):
        """The parser would print each error and guess at the rest."""

        def syntaxError(self, *_: Any) -> None:
            raise ValueError("not Protobuf's syntax")

    def listen(recognizer: Any) -> None:
        recognizer.removeErrorListeners()
        recognizer.addErrorListener(Strict())

    def plain(token: re.Match[str]) -> str:
        if number := token["number"]:
            return str(int(number, 16 if number[1] in "xX" else 8))
        return token["text"] or " "

    # It knows comments only in some places, and reads all numbers as decimal.
    return Parser(setup_lexer=listen, setup_parser=listen).parse(_TOKENS.sub(plain, text))
