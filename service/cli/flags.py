"""Turns the text of flags into parts of a spec."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from kovan.inputs.errors import InvalidInputError, quoted

_VARIABLE = re.compile(
    r"\s*(?P<name>[^=\[]+?)\s*(\[(?P<size>[0-9]{1,9}(, ?[0-9]{1,9})*)\])?\s*(=(?P<range>.+))?"
)
_WHEN = re.compile(r"\s+when\s+(?=[^=,]+=)")
_TRAITS = {"int": ("type", "integer"), "integer": ("type", "integer"), "log": ("scale", "log")}
_OPEN = {"", "inf", "-inf", "null"}


def given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value not in (None, [], {})}


def listed(texts: Iterable[str]) -> list[str]:
    """Split at commas, except between an algorithm's parameters."""
    return [
        item.strip() for text in texts for item in re.split(r",(?![^,:]*=)", text) if item.strip()
    ]


def value(text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text)
    with suppress(ValueError):
        return float(text)
    return text.strip()


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    for name, equals, _ in pairs:
        if not equals:
            raise InvalidInputError(f"write NAME=VALUE, not {quoted(name)}", flag)
    return {name.strip(): value for name, _, value in pairs}


def algorithm(text: str) -> dict[str, Any]:
    name, _, rest = text.partition(":")
    parameters = assignments(rest.split(",") if rest else [], "--algorithm")
    return {"name": name} | {key: value(text) for key, text in parameters.items()}


def objectives(texts: Iterable[str]) -> dict[str, dict[str, Any]]:
    goals, described = {"": None, "min": "minimize", "max": "maximize"}, {}
    for text in texts:
        head, _, formula = text.partition("=")
        name, _, goal = (part.strip() for part in head.partition(":"))
        if name in described:
            raise InvalidInputError(f"{quoted(name)} is given twice", "--objective")
        described[name] = given(formula=formula or None, goal=goals.get(goal, goal))
    return described


def variable(text: str) -> tuple[str, dict[str, Any]]:
    own, *conditions = _WHEN.split(text)
    found = _VARIABLE.fullmatch(own)
    parts = (found["range"] or ":").split(":") if found else []
    traits = [_trait(each) for each in parts[2:]]
    if not found or None in traits or (not found["range"] and re.search("[:,]", found["name"])):
        raise InvalidInputError(
            f"cannot read {quoted(text)}; write x=-5:5, x=0: or just x, n=1:12:int, k=1e-6:1:log, "
            "d=0:9:step=0.5, t=0.5,0.8,1.2, on=binary, w[20]=0:1 or m[2,3]=0:1",
            "--var",
        )
    described: dict[str, Any] = {"choices": [value(each) for each in parts[0].split(",")]}
    if parts == ["binary"]:
        described = {"type": "binary"}
    elif len(parts) > 1:
        bounds = [None if each.strip() in _OPEN else value(each) for each in parts[:2]]
        described = {"bounds": bounds} | dict(filter(None, traits))
    size = found["size"] and [int(length) for length in found["size"].split(",")]
    when = {
        parent: [value(each) for each in among.split(",")]
        for parent, among in assignments(conditions, "--var").items()
    }
    shape = size[0] if size and not size[1:] else size
    return found["name"], described | given(size=shape, when=when)


def _trait(text: str) -> tuple[str, Any] | None:
    name, _, setting = text.partition("=")
    return ("step", value(setting)) if name == "step" else _TRAITS.get(text)


def data(texts: Iterable[str]) -> dict[str, Any]:
    """Each is a number, a list such as 1,2,3, or a matrix in JSON."""
    return {
        name: value(f"[{text}]" if "," in text and "[" not in text else text)
        for name, text in assignments(texts, "--let").items()
    }
