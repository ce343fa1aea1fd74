"""Going back over a run: its overview, its stored results, and the marks made on it."""
