"""Results as tables for people. Users' text is never read as markup."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

Document = dict[str, Any]

_MOST_ELEMENTS = 12


def _console() -> Console:
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    width = None if sys.stdout.isatty() else 140
    return Console(markup=False, highlight=False, emoji=False, width=width)


def _text(value: Any, digits: int = 10) -> str:
    if isinstance(value, list):
        more = f", … {len(value):,} in all" if len(value) > _MOST_ELEMENTS else ""
        return f"[{', '.join(_text(each, 6) for each in value[:_MOST_ELEMENTS])}{more}]"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "–" if value is None else str(value)


def _table(headings: Sequence[str], rows: Iterable[Sequence[Any]], texts: int = 99) -> None:
    """Columns after the first `texts` are figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, show_header=any(headings))
    for place, heading in enumerate(headings):
        table.add_column(heading, justify="left" if place < texts else "right", overflow="fold")
    for row in rows:
        table.add_row(*(_text(cell, 4) for cell in row))
    _console().print(table)


def _values(kind: str, values: Document) -> None:
    """A matrix gets a line for each of its first rows."""

    def lines(name: str, value: Any) -> list[tuple[str, str]]:
        if not (isinstance(value, list) and value and isinstance(value[0], list)):
            return [(name, _text(value))]
        rows = [(f"{name}[{i}]", _text(row)) for i, row in enumerate(value[:_MOST_ELEMENTS])]
        return rows + [("", f"… {len(value):,} rows in all")] * (len(value) > len(rows))

    _table([kind, "Value"], (line for pair in values.items() for line in lines(*pair)))


def _unproven(value: float, bound: float | None) -> str:
    if bound is None:
        return "not proven"
    share = f", a gap of {100 * abs(value - bound) / abs(value):.3g}%" if value else ""
    return f"not proven; nothing is better than {_text(bound)}{share}"


def job(document: Document) -> None:
    spec, best = document["spec"], document["best"] or {}
    stopped = f", stopped by {document['stop_reason']}" * (document["status"] == "succeeded")
    islands = f" on {spec['islands']} islands" if spec.get("islands", 1) > 1 else ""
    rows = [
        ("Job", f"{document['id']} {document['name'] or ''}"),
        ("Status", document["status"] + stopped),
        ("Algorithm", f"{spec['algorithm']['name']}{islands}, seed {spec['seed']}"),
        ("Spent", f"{document['evaluations']:,} evaluations in {document['seconds']:.3g} s"),
    ]
    values = best.get("values") or {"Best value": best.get("value")}
    rows += [(name, _text(value)) for name, value in values.items()]
    if best.get("proven"):
        rows.append(("Optimal", "yes, proven"))
    elif "proven" in best and best["feasible"]:
        rows.append(("Optimal", _unproven(best["value"], best["bound"])))
    rows += [
        (label, best[key])
        for label, key in (("Error", "error"), ("Found by", "phase"))
        if key in best
    ]
    _table(["", ""], rows)
    if best:
        print()
        _values("Variable", best["variables"])
    if best.get("named"):
        print()
        _values("Step", best["named"])
    if checks := best.get("constraints"):
        print()
        met = (
            (c.get("constraint"), _text(c["value"]), "yes" if c["satisfied"] else "NO")
            for c in checks
        )
        _table(["Constraint", "Value", "Met"], met)
    if advice := document.get("recommended"):
        print(f"\nValues seem noisy. Likely best, at {advice['mean']:.6g} ± {advice['std']:.2g}:")
        _table(["Variable", "Value"], ((n, _text(v)) for n, v in advice["variables"].items()))
    if document["message"]:
        print(f"\n{document['message']}")


def fit(document: Document, report: str) -> None:
    ending = f"Job {document['id']}, {document['status']}, seed {document['spec']['seed']}"
    _console().print(
        report, *filter(None, [document["message"]]), ending, sep="\n\n", soft_wrap=True
    )


def jobs(page: Document) -> None:
    rows = (
        (
            each["id"],
            each["name"] or each["spec"]["problem"].get("benchmark"),
            each["spec"]["algorithm"]["name"],
            each["status"],
            each["best"] and each["best"]["value"],
        )
        for each in page["items"]
    )
    _table(["Id", "Name", "Algorithm", "Status", "Best"], rows, texts=4)


def summary(document: Document) -> None:
    columns = ("problem", "algorithm", "best", "median", "mean", "worst", "std")
    cells = document["cells"] + (document["bias"] or {}).get("cells", [])
    _table([name.title() for name in columns], ([c[name] for name in columns] for c in cells), 2)
    print()
    wins = [test["better"] for test in document["tests"]]
    ranks = sorted(document["ranks"]["algorithms"], key=lambda each: each["mean_rank"] or 0)
    rows = ((each["algorithm"], each["mean_rank"], wins.count(each["algorithm"])) for each in ranks)
    _table(["Algorithm", "Mean rank", "Significant wins"], rows, texts=1)
    for warning in document["warnings"]:
        _console().print(f"\n{warning}")


def algorithms(catalogue: Document) -> None:
    _table(["Name", "What it is"], ((each["name"], each["summary"]) for each in catalogue["items"]))


def algorithm(entry: Document) -> None:
    _console().print(
        entry["summary"], f"Source: {entry['source']}", *entry["caveats"], "", sep="\n"
    )
    rows = ((p["name"], json.dumps(p["default"]), p["description"]) for p in entry["parameters"])
    _table(["Parameter", "Default", "Meaning"], rows)
