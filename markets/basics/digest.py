"""A few bytes that stand for the content of some data, in any process and at any later time."""

import hashlib
import marshal
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from typing import Any

import numpy as np
from pydantic import BaseModel

_ATOMS = frozenset([type(None), bool, int, float, str, bytes])


def digest(*values: Any) -> bytes:
    """Equal only for equal content. An object whose content is unknown equals nothing."""
    # From version 3, marshal writes equal values otherwise if they are the same object.
    return hashlib.blake2b(marshal.dumps(_content(values), 2), digest_size=16).digest()


def _content(value: Any) -> Any:
    kind = type(value)
    if kind in _ATOMS:
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return value.shape, value.dtype.char, value.tobytes()
    if isinstance(value, BaseModel):
        return kind.__qualname__, _content(vars(value)), _content(value.__pydantic_private__)
    if isinstance(value, list | tuple):
        return [_content(item) for item in value]
    if isinstance(value, Mapping):
        items = [item if type(item) in _ATOMS else _content(item) for item in value.values()]
        return _content(list(value)), items
    if is_dataclass(kind):
        return getattr(value, "digest", None) or fields_digest(value)
    if isinstance(value, frozenset):
        return sorted(map(digest, value))
    return repr(value) if isinstance(value, date) else os.urandom(16)


def fields_digest(data: Any) -> bytes:
    """Of a dataclass. One with long series keeps this as its `digest`."""
    return digest(type(data).__qualname__, [getattr(data, f.name) for f in fields(data)])
