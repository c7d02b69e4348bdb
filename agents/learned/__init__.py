"""Trained policies: the network, its stored form, and Stable-Baselines3's files. Most of it needs torch."""
