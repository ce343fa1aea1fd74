"""Telling an animal's signal from a person's, so that a note can name the profile to use."""
