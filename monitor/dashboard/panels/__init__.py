"""One widget a file. Each draws a part of a stream's state."""
