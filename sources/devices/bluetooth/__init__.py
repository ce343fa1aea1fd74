"""Bluetooth chest straps, through bleak."""
