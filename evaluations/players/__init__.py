"""Who enters a benchmark: how agents are named, found, pooled and made in any process."""
