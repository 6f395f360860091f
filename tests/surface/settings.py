"""Every setting, as the models in restock/config describe it."""

from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import SecretStr
from pydantic.fields import FieldInfo

from restock.config import Settings, units
from restock.config.section import Section
from restock.config.template import marks_of, written

_UNITS = {units.parse_size: "size", units.parse_duration: "duration", units.parse_bandwidth: "rate"}
_PLAIN = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    SecretStr: "secret",
    Path: "path",
}


class Setting(NamedTuple):
    name: str
    field: FieldInfo

    @property
    def kind(self):
        return _kind(self.field.annotation, marks_of(self.field))

    @property
    def choices(self):
        literals = (each for each in _within(self.field.annotation) if get_origin(each) is Literal)
        return [choice for literal in literals for choice in get_args(literal)]

    @property
    def default(self):
        """As a user would write it, or None if it has none."""
        if self.field.is_required() or self.field.default is None or self.is_heading:
            return None
        return written(self.field.default, self.field)

    @property
    def is_heading(self):
        """Whether it is a section that is always there."""
        return isinstance(self.field.default, Section)


def settings(model=Settings, prefix=""):
    """Each section comes before what it holds."""
    for name, field in model.model_fields.items():
        yield Setting(prefix + name, field)
        named = "NAME." if get_origin(field.annotation) is dict else ""
        for section in filter(_is_section, _within(field.annotation)):
            yield from settings(section, f"{prefix}{name}.{named}")


def _kind(annotation, marks=()):
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is dict:
        return f"map to {_kind(inner[1])}"
    for mark in marks:
        if unit := _UNITS.get(getattr(mark, "func", None)):
            return unit
    if origin is Annotated:
        return _kind(inner[0], inner[1:])
    if origin in (Union, UnionType):
        return " or ".join(_kind(each) for each in inner if each is not NoneType)
    if origin is tuple:
        return "list"
    if origin is Literal:
        return "word"
    return "section" if _is_section(annotation) else _PLAIN[annotation]


def _within(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from _within(inner)


def _is_section(kind):
    return isinstance(kind, type) and issubclass(kind, Section)
