"""ZeroMQ: the wire format, publishers, subscribers and their keys."""
