"""Arrays of electrodes."""
