"""Learning from rewards: the policies, the algorithms, and the adapter to Stable-Baselines3."""
