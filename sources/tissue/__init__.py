"""A sheet of heart muscle, simulated live."""
