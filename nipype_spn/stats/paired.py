"""The paired permutation test: each subject's difference changes sign at random."""

import numpy as np
import pandas as pd

_SIGNS_AT_ONCE = 500


def paired_permutation_test(
    differences: np.ndarray, *, n_permutations: int, seed: int
) -> pd.DataFrame:
    """Test, two-sided, whether each column of paired differences is centred on zero.

    Where there are no more sign patterns than ``n_permutations``, all are used and p is exact.
    Otherwise p = (b + 1) / (m + 1).

    Parameters
    ----------
    differences : ndarray, shape (subjects, outcomes)
        NaN where a subject lacks an outcome.
    n_permutations, seed : int

    Returns
    -------
    DataFrame
        A row per outcome: ``n_subjects``, ``estimate`` (the mean difference), ``p``, and
        ``p_fwe`` from the largest statistic over outcomes. Both are NaN under two subjects.

    Examples
    --------
    >>> paired_permutation_test(np.array([[1.0], [2], [3], [4]]), n_permutations=99, seed=0)
       n_subjects  estimate      p  p_fwe
    0           4       2.5  0.125  0.125
    """
    counts = np.isfinite(differences).sum(axis=0)
    values = np.where(np.isfinite(differences), differences, 0)
    norm = np.linalg.norm(values, axis=0)
    # No sign changes the norm, so the scaled sum orders the patterns as the paired t does.
    scaled = values / np.where((norm > 0) & (counts > 1), norm, np.inf)
    observed = np.abs(scaled.sum(axis=0)) - 1e-10
    signs = _sign_patterns(len(values), n_permutations, seed)
    reached, reached_by_any = np.zeros((2, len(counts)))
    for start in range(0, len(signs), _SIGNS_AT_ONCE):
        null = np.abs(signs[start : start + _SIGNS_AT_ONCE] @ scaled)
        reached += (null >= observed).sum(axis=0)
        reached_by_any += (null.max(axis=1, keepdims=True) >= observed).sum(axis=0)
    total = np.where(counts > 1, len(signs), np.nan)
    return pd.DataFrame(
        {
            "n_subjects": counts,
            "estimate": values.sum(axis=0) / np.where(counts > 0, counts, np.nan),
            "p": reached / total,
            "p_fwe": reached_by_any / total,
        }
    )


def _sign_patterns(n_subjects: int, n_permutations: int, seed: int) -> np.ndarray:
    """Return rows of +1 and -1, the first of them all +1."""
    if 2**n_subjects <= n_permutations:
        flipped = (np.arange(2**n_subjects)[:, None] >> np.arange(n_subjects)) & 1
    else:
        shape = (n_permutations + 1, n_subjects)
        flipped = np.random.default_rng(seed).integers(2, size=shape, dtype=np.int8)
        flipped[0] = 0
    return 1 - 2 * flipped
