"""The oracle for limits that tie choices together: one for each node, one over many blocks, or both.

Each limit gets a price, and any prices prove a bound. `search` is the way in.
"""
