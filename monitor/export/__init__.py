"""Writes a run, or a stretch of it, in formats that other programs read."""
