"""A run of the monitor: source processes, a thread for each stream, and where results go."""
