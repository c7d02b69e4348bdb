"""The best block with a table of modulations and codes, under one shared limit. Begin at `batch`.

A **level** is a user and a scheme, or silence. Each pair (n, m) needs a least power for each level, through the relay
that needs least. So the problem is an assignment with one knapsack constraint:

    maximise Σ_n value(level_n)   over the pairing and the levels,   subject to Σ_n power(n, level_n, m_n) ≤ 1.

    block       the powers and values of one block, and the bound that a set of multipliers proves
    counts      what the search branches on: how many pairs are at or above a level
    plans       the allocations that the search has met, and the best feasible one
    search      the branch and bound
    loading     greedy bit loading on given pairs, which proves nothing
    batch       a batch of blocks

The bound rests on `block`, on `numerics.knapsack`, and on `search` keeping every region.
"""
