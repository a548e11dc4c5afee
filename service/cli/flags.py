"""Turns the text of flags into parts of a spec."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from kovan.inputs.errors import InvalidInputError, quoted

_VARIABLE = re.compile(r"\s*(?P<name>[^=\[]+?)\s*(\[(?P<size>[0-9]{1,9})\])?\s*=(?P<range>.+)")
_TRAITS = {"int": ("type", "integer"), "integer": ("type", "integer"), "log": ("scale", "log")}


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


def variable(text: str) -> tuple[str, dict[str, Any]]:
    found = _VARIABLE.fullmatch(text)
    parts = found["range"].split(":") if found else []
    if not found or any(trait not in _TRAITS for trait in parts[2:]):
        raise InvalidInputError(
            f"cannot read {quoted(text)}; write x=-5:5, n=1:12:int, k=1e-6:1:log, t=0.5,0.8,1.2 "
            "or w[20]=0:1",
            "--var",
        )
    described: dict[str, Any] = {"choices": [value(each) for each in parts[0].split(",")]}
    if len(parts) > 1:
        described = {"bounds": [value(each) for each in parts[:2]]}
        described |= dict(_TRAITS[trait] for trait in parts[2:])
    return found["name"], described | given(size=found["size"] and int(found["size"]))
