"""Objects as plain data, so that they can be stored with no pickle.

A class marked `@saved` is stored as its name and its attributes, which makes those names part of
the checkpoint format. Loading builds only marked classes and runs none of their code. An attribute
that an old checkpoint lacks takes the class's default, and a `cached_property` is worked out again.
Objects and arrays that were shared stay shared. Lists and dicts do not.
"""

from collections import deque
from enum import Enum
from functools import cached_property
from typing import Any, TypeVar

import msgspec
import numpy as np
import zstandard

from restock.config import PolicySettings
from restock.config.section import Section
from restock.model.arrays import Records

State = Any
"""Dicts, lists, numbers, text, None and numpy arrays, nested to any depth."""

_Class = TypeVar("_Class", bound=type)
_CLASSES: dict[str, Any] = {"PolicySettings": PolicySettings}
_COLLECTIONS = {kind.__name__: kind for kind in (tuple, set, frozenset)}
_PLAIN = {type(None), bool, int, float, str, bytes}
_ARRAY = 1
"""The MessagePack extension type."""


def saved(kind: _Class) -> _Class:
    """Allow a class, dataclass, named tuple, enum or settings section in a `State`."""
    if _CLASSES.setdefault(kind.__name__, kind) is not kind:
        raise TypeError(f"two saved classes are named {kind.__name__}")
    return kind


def state_of(value: object) -> State:
    """A copy that later changes to the value leave alone."""
    return _Saving().of(value)


def restored(state: State) -> Any:
    """The value that `state_of` was given. Raises `ValueError` if it names an unknown class."""
    return _Restoring().of(state)


def encode(state: State) -> bytes:
    """MessagePack, compressed with Zstandard."""
    return zstandard.compress(msgspec.msgpack.encode(state, enc_hook=_packed), level=1)


def decode(data: bytes) -> State:
    """Raises `ValueError` if this is not what `encode` returned."""
    try:
        return msgspec.msgpack.decode(zstandard.decompress(data), ext_hook=_unpacked)
    except (zstandard.ZstdError, msgspec.DecodeError, TypeError) as error:
        raise ValueError(f"not a saved state: {error}") from None


class _Saving:
    def __init__(self) -> None:
        self._numbers: dict[int, int] = {}

    def of(self, value: Any) -> State:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if kind is list:
            return value.copy() if {*map(type, value)} <= _PLAIN else [*map(self.of, value)]
        if kind is dict:
            return {"is": "dict", "keys": self.of([*value]), "values": self.of([*value.values()])}
        if kind is deque:
            return {"is": "deque", "items": self.of([*value]), "limit": value.maxlen}
        if kind in _COLLECTIONS.values():
            return {"is": kind.__name__, "items": self.of([*value])}
        if isinstance(value, np.generic):  # a float would round differently beside a float32
            return {"is": "scalar", "array": np.array([value])}
        if id(value) in self._numbers:
            return {"is": "same", "number": self._numbers[id(value)]}
        number = self._numbers[id(value)] = len(self._numbers)
        return {"number": number, **self._new(value)}

    def _new(self, value: Any) -> dict[str, State]:
        kind = type(value)
        if kind is np.ndarray:
            return {"is": "array", "array": value.copy("K")}
        if kind is np.random.Generator:
            return {"is": "random", "json": msgspec.json.encode(value.bit_generator.state)}
        if _CLASSES.get(kind.__name__) is not kind:
            raise TypeError(f"{kind.__qualname__} cannot be saved; mark it with @saved")
        if isinstance(value, Section):
            return {"is": kind.__name__, "settings": value.model_dump(mode="json")}
        if isinstance(value, Enum):
            return {"is": kind.__name__, "member": value.name}
        fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
        return {
            "is": kind.__name__,
            "fields": {
                name: self.of(field)
                for name, field in fields.items()
                if not isinstance(getattr(kind, name, None), cached_property)
            },
        }


class _Restoring:
    def __init__(self) -> None:
        self._values: dict[int, Any] = {}

    def of(self, state: State) -> Any:
        if isinstance(state, list):
            return state.copy() if {*map(type, state)} <= _PLAIN else [*map(self.of, state)]
        if not isinstance(state, dict):
            return state
        match state["is"]:
            case "dict":
                return dict(zip(self.of(state["keys"]), self.of(state["values"]), strict=True))
            case "deque":
                return deque(self.of(state["items"]), state["limit"])
            case name if name in _COLLECTIONS:
                return _COLLECTIONS[name](self.of(state["items"]))
            case "scalar":
                return state["array"][0]
            case "same":
                return self._values[state["number"]]
        return self._values.setdefault(state["number"], self._new(state))

    def _new(self, state: State) -> Any:
        if state["is"] == "array":
            return state["array"].copy("K")
        if state["is"] == "random":
            random = np.random.default_rng(0)
            random.bit_generator.state = msgspec.json.decode(state["json"])
            return random
        if (kind := _CLASSES.get(state["is"])) is None:
            raise ValueError(f"the state holds a {state['is']}, which this version does not know")
        if issubclass(kind, Section):
            return kind.model_validate(state["settings"])
        if issubclass(kind, Enum):
            return kind[state["member"]]
        fields = {name: self.of(field) for name, field in state["fields"].items()}
        if issubclass(kind, tuple):
            return kind(**fields)
        value = object.__new__(kind)
        vars(value).update(fields)
        return value


def _packed(array: object) -> msgspec.msgpack.Ext:
    if not isinstance(array, np.ndarray) or array.dtype.hasobject:
        raise NotImplementedError(f"a state cannot hold {type(array).__name__}")
    kind = array.dtype
    fields = [(name, kind[name].base.str, kind[name].shape) for name in kind.names or ()]
    order = "F" if np.isfortran(array) else "C"
    content = array.ravel("A").view(np.uint8).data
    parts = fields or kind.str, kind.isalignedstruct, array.shape, order, content
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(parts))


def _unpacked(code: int, data: memoryview) -> Records:
    fields, aligned, shape, order, content = msgspec.msgpack.decode(data)
    if not isinstance(fields, str):
        fields = [(name, base, tuple(inner)) for name, base, inner in fields]
    array = np.frombuffer(bytearray(content), np.dtype(fields, align=aligned))
    return array.reshape(shape, order=order)
