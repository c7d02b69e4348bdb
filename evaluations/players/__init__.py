"""The agents of a benchmark: how they are named, found and pooled, and how a worker process makes them."""
