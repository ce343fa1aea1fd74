"""Commands that fit the shipped weights: `python -m monitor.training.NAME DATA`.

DATA is a folder with a folder for each PhysioNet database. A command overwrites its weights file.
"""
