"""A front as a table for people."""

from service.cli.display import Document, _table, _text

_MOST_ROWS, _MOST_VARIABLES = 15, 8


def table(front: Document, best: Document) -> None:
    """Points from end to end, and the compromise."""
    points = front["points"]
    if not points:
        return
    places = {round(k * (len(points) - 1) / (_MOST_ROWS - 1)) for k in range(_MOST_ROWS)}
    chosen = {k for k, point in enumerate(points) if point["values"] == best["values"]}
    # The elements of a vector would leave no room for the rest.
    scalars = [name for name, value in best["variables"].items() if not isinstance(value, list)]
    names = scalars[:_MOST_VARIABLES]
    rows = (
        [
            "*" * (k in chosen),
            *(_text(value, 6) for value in points[k]["values"].values()),
            *(points[k]["variables"].get(name) for name in names),
        ]
        for k in sorted(places | chosen)
    )
    print(f"\nThe front: {len(places | chosen)} of {len(points):,} points; * is the compromise.\n")
    _table(["", *best["values"], *names], rows, texts=1)
