"""Hosts: child processes that run the detectors of many streams, so that all cores are used."""
