"""Learning from rewards: policies, algorithms, and the environment as Stable-Baselines3 wants it."""
