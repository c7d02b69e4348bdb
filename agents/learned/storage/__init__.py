"""Read and write policies: those of a run, those that come with the package, and those of Stable-Baselines3."""
