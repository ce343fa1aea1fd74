"""Scores sensing and detectors against reference annotations."""
