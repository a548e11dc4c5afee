"""What a result says when it is not a plain answer."""

from collections.abc import Mapping
from typing import Any

NO_FINITE_VALUE = (
    "No evaluation gave a finite value: the objective or a constraint was NaN, infinite or failed "
    "at every point tried. Check the problem and its bounds."
)
NO_FEASIBLE_POINT = (
    "No feasible point was found: the result is the point that breaks the constraints least."
)
UNBOUNDED = (
    "The model is unbounded: the objective improves without limit, so there is no best point. "
    "Check the goal, and look for a missing bound or constraint."
)
_MOST_NAMED = 12


def message_for(best: Mapping[str, Any] | None) -> str | None:
    """What to say of an ended run's best point, if anything."""
    if not best or best["feasible"]:
        return None
    if not (conflict := best.get("conflict")):
        return NO_FEASIBLE_POINT
    texts = [text if len(text) <= 200 else text[:197] + "..." for text in conflict[:_MOST_NAMED]]
    rest = f"; and {len(conflict) - len(texts):,} more" if conflict[_MOST_NAMED:] else ""
    which = "these constraints conflict" if conflict[1:] else "this constraint cannot hold"
    return (
        f"No feasible point exists, and that is proven. Within the variables' bounds, {which}: "
        f"{'; '.join(texts)}{rest}. The result is the least broken point that was found."
    )
