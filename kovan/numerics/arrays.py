"""The array types of kernels. All are C-contiguous; each carries the type that Numba gives it."""

from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
IndexTable = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Stream = Annotated[NDArray[np.uint64], types.uint64[::1]]
"""A random stream's whole state: one word."""
