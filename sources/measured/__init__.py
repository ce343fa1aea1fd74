"""Measured tissue: activations at many sites, from a camera or from electrodes."""
