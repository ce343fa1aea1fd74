"""The four indicators. Each file holds one's maths, as functions on arrays, and its detector."""
