"""A training run: its settings, its loop, its validation and its folder."""
