"""Frequencies, which no descent finds from afar: they are read from a periodogram."""

from collections.abc import Iterator

import numpy as np

from kovan.numerics.arrays import Matrix, Vector
from kovan.search.squares import Stack
from kovan.search.terms import Term

WAVES = {"sin", "cos"}
_PEAKS = 6


def angles(stack: Stack) -> Iterator[tuple[slice, Term]]:
    """The argument of each wave, after the rows that it is in."""
    for term, rows in zip(stack, stack.stretches, strict=True):
        inside = (part.operands[0] for part in term.order if part.op in WAVES)
        yield from ((rows, angle) for angle in dict.fromkeys(inside) if angle.rows > 1)


def axis_of(angle: Term) -> Vector | None:
    """The data that an angle runs along."""
    columns = (each.values for each in angle.order if each.op == "data" and each.rows > 1)
    return next((column for column in columns if 0 < np.ptp(column) < np.inf), None)


def strongest(axis: Vector, signal: Vector) -> Vector:
    """The highest peaks of a periodogram, in radians for each unit of the axis.

    Rows are put on a fine grid, so that one FFT serves however they are spaced.
    """
    distinct = np.unique(axis)
    span, gap = distinct[-1] - distinct[0], np.median(np.diff(distinct))
    # Even steps hide all beyond Nyquist's limit, and uneven ones do not.
    is_even = np.diff(distinct).min() > 0.9 * gap
    cycles = min(span / gap / (2 if is_even else 1), 50 * len(axis), 1 << 17)
    cells = 1 << int(np.ceil(np.log2(4 * cycles + 1)))
    place = (axis - distinct[0]) / span
    signal = np.nan_to_num(signal, nan=0, posinf=0, neginf=0)
    signal = signal - signal.mean()
    centred = place - place.mean()
    signal -= centred * (centred @ signal) / (centred @ centred)
    grid = np.bincount(np.rint(place * cells).astype(np.int64), signal)
    padding = 8 if cells < 10_000 else 2
    power = np.abs(np.fft.rfft(grid, padding * cells))[: int(padding * cycles) + 2]
    peaks = 1 + np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:]))
    highest = peaks[np.argsort(-power[peaks], kind="stable")[:_PEAKS]]
    return np.asarray(2 * np.pi * highest / (padding * span), dtype=float)


def total_turns(stack: Stack, points: Matrix) -> Vector:
    """For each point, the radians that all its waves turn through."""
    turns = np.zeros(len(points))
    for _, angle in angles(stack):
        turns += np.ptp(angle.evaluate(points)[angle], axis=1)
    return np.nan_to_num(turns)
