"""Runs a scenario over the values of a parameter, and measures the papers' quantities."""
