"""A worked example: an ICD that detects early when skewness or Benford fit shows a transition."""

from detectors.icd import Icd, Verdict, Zone


class IcdSkew(Icd):
    """The counter-style ICD, which also detects a short run if skewness or Benford fit agrees.

    Parameters
    ----------
    early_count
        Fast intervals in a row, after which the indicators may detect.
    sign
        −1 looks for a fall in skewness, as in patients, and 1 for the paper's rise.
    min_skewness
        It detects if `sign` times the skewness is at least this.
    max_ks
        It also detects if the distance from Benford's law is at most this.

    Examples
    --------
    >>> from sources import Beat
    >>> icd = IcdSkew()
    >>> icd.readings["skewness"] = -2.0
    >>> next(n for n in range(1, 99) if icd.update(Beat(0.3 * n, interval=0.3)))
    12

    References
    ----------
    Seenivasan, Easwaran, Sridhar and Sinha, "Using skewness and the first-digit phenomenon to
    identify dynamical transitions in cardiac models".
    """

    early_count: int = 12
    sign: int = -1
    min_skewness: float = 1.0
    max_ks: float = 0.05

    def reset_counts(self) -> None:
        super().reset_counts()
        self.run = 0

    def decide(self, zone: Zone) -> Verdict | None:
        verdict = super().decide(zone)
        self.run = 0 if zone == "slow" else self.run + 1
        if verdict or zone == "slow" or self.run < self.early_count:
            return verdict
        skewness, ks = self.readings.get("skewness"), self.readings.get("benford_ks")
        if skewness is not None and self.sign * skewness >= self.min_skewness:
            return zone, f"{self.run} fast intervals with skewness {skewness:.1f}"
        if ks is not None and ks <= self.max_ks:
            return zone, f"{self.run} fast intervals with Benford distance {ks:.2f}"
        return None
