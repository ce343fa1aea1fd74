"""Runs a task on many streams: in this process, in child processes, or on a Dask cluster."""
