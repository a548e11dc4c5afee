"""A formula problem as a request describes it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from kovan.inputs.errors import InvalidInputError
from kovan.inputs.fields import NUMERIC, Label, Real
from kovan.problems.base import EQUALITY_TOLERANCE, Problem, Tables
from kovan.problems.formula.compilation import Compilation
from kovan.problems.formula.problem import FormulaProblem
from kovan.problems.tables.table import MAX_COLUMNS
from kovan.problems.variables import VariablesModel

MAX_LENGTH = 100_000
"""Characters in an objective and its constraints together."""

Text = Annotated[str, Field(min_length=1, max_length=MAX_LENGTH)]
Numbers = Annotated[list[Real], Field(min_length=1, fail_fast=True)]


class FormulaSpec(VariablesModel):
    """An objective and its constraints, written as in NumPy."""

    formula: Text
    """The objective: an expression that gives one number."""
    constraints: Annotated[list[Text], Field(max_length=10_000)] = []
    """Comparisons by `<=`, `>=` or `==`. They may be chained, and may compare vectors."""
    equality_tolerance: Annotated[float, Field(ge=0), NUMERIC] = EQUALITY_TOLERANCE
    """How far the two sides of `==` may differ."""
    data: Annotated[dict[Label, Numbers], Field(max_length=MAX_COLUMNS, fail_fast=True)] | None = (
        None
    )
    """Columns of numbers, by name."""
    dataset: Label | None = None
    """The id of an uploaded table, whose columns are used as `data`'s would be."""
    dataset_digest: Label | None = None
    """Filled in by the service. With it, a spec finds its table even after that is deleted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.formula) + sum(map(len, self.constraints)) > MAX_LENGTH:
            raise InvalidInputError(
                f"together with the formula, must not exceed {MAX_LENGTH:,} characters",
                "constraints",
            )
        if self.data is not None and self.dataset is not None:
            raise InvalidInputError("give either `data` or `dataset`, not both", "dataset")
        for name, variable in self.variables.items():
            if any(isinstance(choice, str) for choice in variable.choices or ()):
                raise InvalidInputError(
                    "must be numbers in a formula problem; text is for external problems",
                    *("variables", name, "choices"),
                )
        return self

    @property
    def title(self) -> str:
        text = " ".join(self.formula.split())
        return text if len(text) <= 40 else text[:37] + "..."

    def check(self, tables: Tables) -> tuple[int, int]:
        compiled = Compilation(self, tables)
        if self.dataset is not None:
            self.dataset_digest = compiled.table.digest
        return compiled.program.size, sum(compiled.widths)

    def build(self, tables: Tables) -> Problem:
        return FormulaProblem(self.codec(), Compilation(self, tables))
