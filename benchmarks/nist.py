"""NIST's Statistical Reference Datasets for nonlinear regression, from their own .dat files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Reference:
    name: str
    left: str
    model: str
    data: dict[str, list[float]]
    parameters: dict[str, list[float]]
    """NIST's two starts, then the certified value and its standard deviation."""
    least: float
    """The certified residual sum of squares."""

    def boxed(self) -> dict[str, Any]:
        """As a formula. A box is five times the span of 0, the starts and the certified value."""
        variables = {
            name: {"bounds": [5 * min(0, *marks[:3]), 5 * max(0, *marks[:3])]}
            for name, marks in self.parameters.items()
        }
        formula = f"sum(({self.left} - ({self.model}))^2)"
        return {"variables": variables, "formula": formula, "data": self.data}


def read_sets(folder: Path) -> list[Reference]:
    return [_read(path) for path in sorted(folder.glob("*.dat"))]


def _read(path: Path) -> Reference:
    text = path.read_text()
    plain = text.translate(str.maketrans("[]", "()"))
    left, model = re.findall(r"(?ms)^ +(y|log\(y\)) *= (.*?)\+ +e\s*$", plain)[0]
    parameters = {
        name: [float(number) for number in numbers.split()]
        for name, numbers in re.findall(r"(?m)^ +(b\d) =(.*)", text)
    }
    header, *rows = (line.split() for line in text.rpartition("Data:")[2].strip().splitlines())
    data = {column: [float(row[j]) for row in rows] for j, column in enumerate(header)}
    least = float(re.findall(r"Residual Sum of Squares: +(\S+)", text)[0])
    return Reference(path.stem, left, " ".join(model.split()), data, parameters, least)
