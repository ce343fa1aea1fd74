"""What icd_skew is compared with, as a detector file."""

from detectors.icd.skew import IcdSkew


class AsProposed(IcdSkew):
    """A rise in skewness, as in the paper, with monitor.training.icd_skew's settings."""

    sign: int = 1
    early_count: int = 24
    min_skewness: float = 1.5
    max_ks: float = 0.1


class RunAlone(IcdSkew):
    """Every skewness is above this limit, so the run decides alone."""

    min_skewness: float = -99
