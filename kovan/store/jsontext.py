"""JSON of any size, in steps between which other threads run.

`json.dumps` and `json.loads` keep the interpreter's lock until they finish. For a large table that
is a second in which the process answers nobody.
"""

import json
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any

import numpy as np
import pydantic_core
from numpy.typing import NDArray

COMPACT = json.JSONEncoder(allow_nan=False, separators=(",", ":"))
_NOT_MARKS = bytes(set(range(256)) - set(b'"[]{},:'))
_VALUES_A_STEP = 4000
_CHARACTERS_A_STEP = 2**18
_READ_AT_ONCE = 2**22
"""Characters that take some hundredths of a second, and twice that if read in steps."""


@dataclass(frozen=True, slots=True)
class Verbatim:
    """A value that is JSON already. If it is large, a function that fetches it when it is due."""

    text: str | Callable[[], str]


_COMPOUND = {dict, list, tuple, Verbatim}


def loads(text: str | bytes, on_pairs: Callable[[list[Any]], Any] | None = None) -> Any:
    """`on_pairs` makes an object of its members. It may be passed over if no name is repeated."""
    hooks: dict[str, Any] = {"object_pairs_hook": on_pairs}
    if len(text) > _READ_AT_ONCE:  # The lock can change hands in each call of Python code.
        hooks |= {"parse_float": lambda word: float(word), "parse_int": lambda word: int(word)}
    elif len(text) > _CHARACTERS_A_STEP:
        with suppress(ValueError, TypeError):  # Three times as fast, but refuses lone surrogates.
            value = pydantic_core.from_json(text)
            if on_pairs is None or _has_members(value, int((marks_of(text) == ord(":")).sum())):
                return value
    return json.loads(text, **hooks)


def marks_of(text: str | bytes) -> NDArray[np.uint8]:
    """The brackets, commas and colons that stand outside strings."""
    raw = text.encode(errors="replace") if isinstance(text, str) else text
    if b"\\" in raw:
        raw = raw.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(raw.translate(None, _NOT_MARKS), dtype=np.uint8)
    return marks[~np.logical_xor.accumulate(marks == ord('"'))]


def _has_members(value: Any, count: int) -> bool:
    """Whether its objects have so many in all. Lists are gone through only if some are missing."""
    pending = deque([value])
    while pending and count:
        if type(each := pending.pop()) is dict:
            count -= len(each)
            pending += (member for member in each.values() if type(member) is dict)
            pending.extendleft(member for member in each.values() if type(member) is list)
        elif type(each) is list:
            pending += (element for element in each if type(element) in _COMPOUND)
    return count == 0


def dumps(value: Any, encoder: json.JSONEncoder = COMPACT) -> str:
    return "".join(pieces(value, encoder))


def pieces(value: Any, encoder: json.JSONEncoder = COMPACT) -> Iterator[str]:
    """What `encoder` would write, a little at a time."""
    if isinstance(value, Verbatim):
        text = value.text if isinstance(value.text, str) else value.text()
        for start in range(0, len(text), _CHARACTERS_A_STEP):
            yield text[start : start + _CHARACTERS_A_STEP]
    elif _is_one_step(value):
        yield encoder.encode(value)
    elif isinstance(value, dict):
        yield from _members(value, encoder)
        yield "}"
    else:
        yield "["
        yield from _elements(value, encoder)
        yield "]"


def _members(members: dict[Any, Any], encoder: json.JSONEncoder) -> Iterator[str]:
    opening = "{"
    for _, neighbours in groupby(members.items(), lambda pair: type(pair[1]) is Verbatim):
        group = dict(neighbours)
        if _is_one_step(group):
            yield opening + encoder.encode(group)[1:-1]
            opening = encoder.item_separator
            continue
        for name, member in group.items():
            yield opening + encoder.encode(str(name)) + encoder.key_separator
            yield from pieces(member, encoder)
            opening = encoder.item_separator


def _elements(values: list[Any], encoder: json.JSONEncoder) -> Iterator[str]:
    if encoder is COMPACT and len(values) <= _VALUES_A_STEP and _are_finite_numbers(values):
        yield pydantic_core.to_json(values).decode()[1:-1]  # The same numbers, far sooner.
    elif _is_one_step(values):
        yield encoder.encode(values)[1:-1]
    elif len(values) == 1:
        yield from pieces(values[0], encoder)
    else:
        step = max(1, min(len(values) // 8, _VALUES_A_STEP))
        for start in range(0, len(values), step):
            yield encoder.item_separator if start else ""
            yield from _elements(values[start : start + step], encoder)


def _are_finite_numbers(values: list[Any]) -> bool:
    try:
        return type(total := sum(values)) is float and math.isfinite(total)
    except (TypeError, OverflowError):
        return False


def _is_one_step(value: Any) -> bool:
    room, level = _VALUES_A_STEP, [value]
    while level := [each for each in level if type(each) in _COMPOUND]:
        if Verbatim in map(type, level) or (room := room - sum(map(len, level))) < 0:
            return False
        level = [*chain(*[each.values() if type(each) is dict else each for each in level])]
    return True
