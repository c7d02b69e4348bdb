"""The best block for several users under one shared limit. Begin at `batch`.

    maximise Σ_n w_u(n)·ln(1 + SNR_n(p_n))   over the pairing, the relays, the users and p ≥ 0,   subject to Σ p_n ≤ 1.

At any price ν, a pair's value is the most of w·ln(1 + SNR) − ν·p over its relay, its user and its power. No allocation
earns more than ν plus the heaviest assignment of those values. Where the demand jumps over the limit, branch and bound
cuts the range of one pair's power in two. Every allocation lies in some region, so their highest bound holds.

    response    the best allocation at a price, and the bound that it proves
    search      the price, the branches, and feasible allocations
    batch       a batch of blocks
    public      `multiuser.solve`
    serving     the best allocation for data whose worth falls as more is sent
    hindsight   the most data that an episode under traffic can deliver
    fairness    the fairest episode with full buffers

The bound rests on `response`, and on `search` keeping every region.
"""
