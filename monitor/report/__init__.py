"""Whole-record analysis: of one record as text, JSON or a page, and of groups of records."""
