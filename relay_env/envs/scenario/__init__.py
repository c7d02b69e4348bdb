"""Scenarios: the options of the environments, their presets, and how they are recorded and compared."""
