"""Optical-mapping films."""
