"""Policies as files: ours, the shipped ones, and those of Stable-Baselines3."""
