"""Trials as lines and tables for people."""

import json
from typing import Any

from service.cli.display import Document, _table, _text


def _outcome(result: Document, digits: int) -> str | None:
    if values := result.get("values"):
        return ", ".join(f"{name}={_text(value, 6)}" for name, value in values.items())
    return None if result["value"] is None else _text(result["value"], digits)


def line(trial: Any, result: Document) -> str:
    point = ", ".join(f"{name}={_text(value, 6)}" for name, value in trial["variables"].items())
    outcome = _outcome(result, 10) or f"failed, as {result['notes']['error']}"
    text = f"Trial {trial['id']} ({point}): {outcome}"
    return "".join(each if each.isprintable() else " " for each in text)


def table(page: Document) -> None:
    items = page["items"]
    names = list(dict.fromkeys(name for trial in items for name in trial["variables"]))
    noted = any(trial["notes"] for trial in items)
    rows = (
        [
            trial["id"],
            "infeasible" if trial["feasible"] is False else trial["state"],
            _outcome(trial, 8),
            *(trial["variables"].get(name) for name in names),
            *[trial["notes"] and json.dumps(trial["notes"])[:80]] * noted,
        ]
        for trial in items
    )
    _table(["Trial", "State", "Value", *names, *["Notes"] * noted], rows)
    if page["importance"]:
        print()
        shares = ((name, f"{share:.1%}") for name, share in page["importance"].items())
        _table(["Variable", "Importance"], shares, texts=1)
