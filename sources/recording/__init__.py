"""Recordings in MCAP as a source. `monitor.session.recorder` writes them."""
