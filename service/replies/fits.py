"""A fit beside its data."""

from service.replies.common import Reply

Numbers = list[float | None]


class Series(Reply):
    name: str
    label: str | None = None
    """As the file has it, with any unit."""
    values: Numbers


class FittedParameter(Reply):
    value: float
    stderr: float | None
    """Scaled by the reduced χ². Null where it would mean nothing, and a warning says why."""
    interval: list[float] | None
    """The 95% confidence interval, by Student's t."""
    text: str
    """The value and its error, rounded for print."""


class Curve(Reply):
    """The model on a fine grid, in its 95% confidence band."""

    x: Numbers
    y: Numbers
    low: Numbers
    high: Numbers


class GroupCurve(Curve):
    group: str


class Fit(Reply):
    """The lists that have an entry for each row are thinned to 2,000; the figures use every row."""

    x: Series
    """The column that the model depends on; the row's number if there are several."""
    observed: Series
    fitted: Numbers
    residuals: Numbers = []
    """Observed minus fitted."""
    sigma: Numbers | None = None
    groups: list[str] | None = None
    """Each row's group, if parameters go by group."""
    job: str = ""
    model: str = ""
    inputs: list[str] = []
    """The columns that the model depends on."""
    rows: int = 0
    """How many were used."""
    loss: str = "squares"
    loss_scale: float | None = None
    parameters: dict[str, FittedParameter] = {}
    """By name; an element of a vector as in `a[0]`, or `a[control]` for a group."""
    correlation: dict[str, dict[str, float]] = {}
    """Between the parameters that have error bars."""
    degrees_of_freedom: int | None = None
    r_squared: float | None = None
    chi_square: float | None = None
    """The sum of squared residuals, each divided by its `sigma`."""
    reduced_chi_square: float | None = None
    aic: float | None = None
    bic: float | None = None
    curve: Curve | None = None
    """Null if there are several inputs, or groups."""
    curves: list[GroupCurve] = []
    """One for each group."""
    warnings: list[str] = []
    text: str = ""
    """The report as a terminal shows it."""
