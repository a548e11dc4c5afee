"""For real numbers in a box."""

from kovan.algorithms.auto.strategies.base import Turns


class Smooth(Turns):
    """CMA-ES copes with most shapes; the others are cheap bets on an easy one."""

    shares = {"evolve": 1, "restart": 0.25, "lines": 0.05, "nearby": 0.03}
