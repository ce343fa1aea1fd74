"""Ionic models. Each file defines `MODEL`, and a scenario names it by the file's name."""
