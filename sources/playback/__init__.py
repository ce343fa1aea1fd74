"""Playback of WFDB records and EDF files."""
