"""The ceiling and the best play of each combination of parts. `table` says which combinations have them."""
