"""JSON of any size, in steps between which other threads run.

`json.dumps` and `json.loads` keep the interpreter's lock until they finish. For a large table that
is a second in which the process answers nobody.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

COMPACT = json.JSONEncoder(allow_nan=False, separators=(",", ":"))
_VALUES_A_STEP = 4000
_CHARACTERS_A_STEP = 2**18


@dataclass(frozen=True, slots=True)
class Verbatim:
    """A value that is JSON already. If it is large, a function that fetches it when it is due."""

    text: str | Callable[[], str]


def loads(text: str | bytes, **hooks: Any) -> Any:
    if len(text) > _CHARACTERS_A_STEP:  # The lock can change hands in each call of Python code.
        hooks |= {"parse_float": lambda word: float(word), "parse_int": lambda word: int(word)}
    return json.loads(text, **hooks)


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
        for place, (name, member) in enumerate(value.items()):
            opening = encoder.item_separator if place else "{"
            yield opening + encoder.encode(str(name)) + encoder.key_separator
            yield from pieces(member, encoder)
        yield "}"
    else:
        yield "["
        yield from _elements(value, encoder)
        yield "]"


def _elements(values: list[Any], encoder: json.JSONEncoder) -> Iterator[str]:
    if _is_one_step(values):
        yield encoder.encode(values)[1:-1]
    elif len(values) == 1:
        yield from pieces(values[0], encoder)
    else:
        step = max(1, min(len(values) // 8, _VALUES_A_STEP))
        for start in range(0, len(values), step):
            yield encoder.item_separator if start else ""
            yield from _elements(values[start : start + step], encoder)


def _is_one_step(value: Any) -> bool:
    room, pending = _VALUES_A_STEP, [value]
    while pending:
        each = pending.pop()
        if isinstance(each, (dict, list, tuple)):
            room -= len(each)
            if room < 0:
                return False
            pending += each.values() if isinstance(each, dict) else each
        elif isinstance(each, Verbatim):
            return False
    return True
