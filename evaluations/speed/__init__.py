"""The timings that `relay-env speed` prints."""
