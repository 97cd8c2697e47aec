"""The Monte Carlo error of a measured coverage."""

import numpy as np


def coverage_error(count):
    """The standard error of the share of so many 95% intervals that hold the truth."""
    return np.sqrt(0.95 * 0.05 / count)
