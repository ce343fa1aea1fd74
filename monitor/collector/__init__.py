"""Gathers a whole run in memory, for `evaluate`, `analyze` and `sweep`."""
