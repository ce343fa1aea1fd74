"""The alert that says when a rhythm's dynamics change."""
