"""Estimates with 95% confidence intervals, from one number for each trial."""

import numpy as np
from scipy import stats

from .._types import Floats

Interval = tuple[float, float, float]
_TAIL = 0.025


def mean_of(squares: Floats) -> Interval:
    """Student's interval on the scale of the logarithm, since squares are positive and skewed."""
    mean, count = float(squares.mean()), len(squares)
    if count < 2 or not np.isfinite(mean):
        return mean, np.nan, np.nan
    error = np.std(squares / mean, ddof=1) / np.sqrt(count) if mean else 0.0
    factor = float(np.exp(stats.t.isf(_TAIL, count - 1) * error))
    return mean, mean / factor, mean * factor


def root_mean_of(squares: Floats) -> Interval:
    mean, low, high = mean_of(squares)
    return mean**0.5, low**0.5, high**0.5


def share_of(shares: Floats) -> Interval:
    """Clopper and Pearson's interval. A trial counts once, since its sources can fail together."""
    hits, count = float(shares.sum()), len(shares)
    low = stats.beta.ppf(_TAIL, hits, count - hits + 1) if hits > 0 else 0
    high = stats.beta.isf(_TAIL, hits + 1, count - hits) if hits < count else 1
    return hits / count, float(low), float(high)


def median_of(samples: Floats) -> Interval:
    """The interval between two order statistics, which needs six samples."""
    ordered, rank = np.sort(samples), int(stats.binom.ppf(_TAIL, len(samples), 0.5))
    low, high = (ordered[rank - 1], ordered[-rank]) if rank else (np.nan, np.nan)
    return float(np.median(ordered)), float(low), float(high)
