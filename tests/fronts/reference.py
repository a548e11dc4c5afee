"""Dominance, straight from its definition."""

import numpy as np


def dominated(points, by):
    return np.array([((by <= p).all(axis=1) & (by < p).any(axis=1)).any() for p in points])


def plain_front(values):
    return sorted({*map(tuple, values[~dominated(values, values)])})
