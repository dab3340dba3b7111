"""Parameter sets as a dict of equal columns."""

from collections.abc import Mapping

import numpy as np


def count_of(columns: Mapping[str, np.ndarray]) -> int:
    return len(next(iter(columns.values())))


def rows_of(columns: Mapping[str, np.ndarray], rows: slice | np.ndarray) -> dict[str, np.ndarray]:
    return {name: column[rows] for name, column in columns.items()}
