"""NIST's Statistical Reference Datasets for nonlinear regression, as formula problems."""

import re
from pathlib import Path
from typing import Any

RESIDUALS = {
    "Chwirut2": "y - exp(-b1*x) / (b2 + b3*x)",
    "Eckerle4": "y - b1/b2 * exp(-0.5 * ((x - b3)/b2)^2)",
    "Gauss1": "y - b1*exp(-b2*x) - b3*exp(-(x - b4)^2 / b5^2) - b6*exp(-(x - b7)^2 / b8^2)",
    "Kirby2": "y - (b1 + b2*x + b3*x^2) / (1 + b4*x + b5*x^2)",
    "Lanczos3": "y - b1*exp(-b2*x) - b3*exp(-b4*x) - b5*exp(-b6*x)",
    "MGH17": "y - b1 - b2*exp(-x*b4) - b3*exp(-x*b5)",
    "Misra1a": "y - b1*(1 - exp(-b2*x))",
    "Nelson": "log(y) - (b1 - b2*x1*exp(-b3*x2))",
    "Thurber": "y - (b1 + b2*x + b3*x^2 + b4*x^3) / (1 + b5*x + b6*x^2 + b7*x^3)",
}


def read_set(folder: Path, name: str) -> tuple[dict[str, Any], float]:
    """The problem, and its certified residual sum of squares.

    A parameter's box is five times the span of 0, NIST's two starts and the certified value.
    """
    text = (folder / f"{name}.dat").read_text()
    variables = {}
    for parameter, *numbers in re.findall(r"^ +(b\d) = +(\S+) +(\S+) +(\S+)", text, re.MULTILINE):
        marks = [0, *map(float, numbers)]
        variables[parameter] = {"bounds": [5 * min(marks), 5 * max(marks)]}
    header, *rows = (line.split() for line in text.rpartition("Data:")[2].strip().splitlines())
    data = {column: [float(row[j]) for row in rows] for j, column in enumerate(header)}
    certified = float(re.findall(r"Residual Sum of Squares: +(\S+)", text)[0])
    return {
        "variables": variables,
        "formula": f"sum(({RESIDUALS[name]})^2)",
        "data": data,
    }, certified
