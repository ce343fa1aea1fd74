"""Maps of a tissue's activation, cycle length, APD and alternans, for dashboard and report."""
