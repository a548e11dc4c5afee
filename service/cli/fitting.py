"""What `kovan fit` does."""

import re
from pathlib import Path
from typing import Any

from service.cli import flags
from service.cli.actions import IMAGES, Session, ending_of, upload


def parameter(text: str) -> tuple[str, dict[str, Any]]:
    """As for `kovan run`; but a name may stand alone, and one number holds it fixed."""
    if "=" not in text:
        return text.strip(), {}
    name, described = flags.variable(text)
    if len(described.get("choices", ())) == 1:
        described["bounds"] = described.pop("choices") * 2
    if "bounds" in described:
        described["bounds"] = [None if end == "" else end for end in described["bounds"]]
    return name, described


def starts(texts: list[str]) -> dict[str, Any]:
    pairs = [pair for text in texts for pair in re.split(r",(?=[^,]*=)", text)]
    return {name: flags.value(text) for name, text in flags.assignments(pairs, "--initial").items()}


class Fitting(Session):
    def fit(
        self, spec: dict[str, Any], table: tuple[Path, dict[str, str]], plot: Path | None
    ) -> None:
        ending_of(plot, IMAGES, "--plot")
        with self._client() as client:
            spec["problem"]["dataset"] = upload(client, *table)
            job = self._finish(client.submit(spec), client.wait, client.cancel)
            if self.as_json and job["best"]:
                self._print(client.fit_report(job), print)
                self._save_plot(client, job, plot)
            else:
                self._show(client, job, plot)
        self._exit_by(job)
