"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """Yields a function that shows a job's or experiment's state. None means: on a terminal."""
    if not (sys.stderr.isatty() if wanted is None else wanted):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}"),
    )
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task("", total=1)

        def show(document: Mapping[str, Any]) -> None:
            text = document["status"]
            if "runs_done" in document:
                text = f"{document['runs_done']:,} of {document['runs_total']:,} runs"
            elif document["best"]:
                text = (
                    f"best {document['best']['value']:.6g}, {document['evaluations']:,} evaluations"
                )
            progress.update(task, completed=document["progress"], description=text)

        yield show
