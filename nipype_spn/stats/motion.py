"""How strongly each edge follows head motion across subjects, a subject at a time."""

import numpy as np
import pandas as pd
from scipy import special


class MotionCorrelation:
    """Running sums for the Pearson correlation of one number with each of many edges."""

    def __init__(self, edges: int) -> None:
        self._sums = np.zeros((6, edges))

    def add(self, motion: float, values: np.ndarray) -> None:
        """Count a subject; an edge that is NaN skips them."""
        known = np.isfinite(values) & np.isfinite(motion)
        x, y = np.where(known, motion, 0), np.where(known, values, 0)
        self._sums += [known, x, y, x * x, y * y, x * y]

    def table(self) -> pd.DataFrame:
        """Return ``subjects``, ``r`` and its two-sided ``p``, a row per edge."""
        n, x, y, xx, yy, xy = self._sums
        spread_x, spread_y = n * xx - x * x, n * yy - y * y
        defined = (n > 2) & (spread_x > 1e-12 * n * xx) & (spread_y > 1e-12 * n * yy)
        with np.errstate(invalid="ignore", divide="ignore"):
            r = np.where(defined, (n * xy - x * y) / np.sqrt(spread_x * spread_y), np.nan).clip(
                -1, 1
            )
            p = special.betainc((n - 2) / 2, 0.5, 1 - r * r)
        return pd.DataFrame({"subjects": n.astype(int), "r": r, "p": p})
