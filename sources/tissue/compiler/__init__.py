"""Turns a model's equations into a vectorised numba kernel."""
