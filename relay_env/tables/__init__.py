"""Text tables, for every reader: one way to split text into cells, and one way to read a number."""
