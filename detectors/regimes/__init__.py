"""Naming a rhythm's regime, from one lead or from many sites, and warning that it may change."""
