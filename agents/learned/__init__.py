"""Trained policies: their networks, their stored forms, and Stable-Baselines3's files. Most modules need torch."""
