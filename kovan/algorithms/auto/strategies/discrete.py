"""For whole numbers and choices alone."""

from kovan.algorithms.auto.campaign import Campaign
from kovan.algorithms.auto.strategies.base import Turns


class Discrete(Turns):
    """There is nothing to descend along, so populations do the work."""

    shares = {"evolve": 1, "breed": 1, "lines": 0.3, "nearby": 0.3}

    def __init__(self, run: Campaign) -> None:
        super().__init__(run)
        if run.space.structure:
            self.agenda.append("anneal")

    def shares_in(self, run: Campaign) -> dict[str, float]:
        """A formula is cheap enough to be annealed, a point at a time."""
        return self.shares | {"anneal": 6} if run.space.structure else self.shares
