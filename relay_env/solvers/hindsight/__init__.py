"""The best episode with batteries: the most that T blocks can earn if all channels and arrivals are known beforehand.

    maximise Σ_t (block t's best sum rate for the spending u_t)   subject to what the batteries hold and receive.

A budget is a battery that starts full and receives nothing. The method is Lagrangian relaxation of the batteries'
balance, with a price for each block and limit. Begin at `search.solve_schedule`.

Take one of the L limits. Let e_t be the energy that arrives before block t, cut to the capacity, with e_0 the first
block's whole level. Let u_t be what block t spends, and s_t what is carried over and does not overflow. Then

    u_t ≤ s_{t−1} + e_t − s_t   and   0 ≤ s_t ≤ capacity − e_{t+1},

with s_{−1} = s_{T−1} = 0. A limit that holds for each block is the case e_t = capacity. Now take any prices w_t ≥ 0,
multiply the first inequality by w_t, and add up:

    Σ_t w_t·u_t  ≤  Σ_t w_t·e_t + Σ_t (capacity − e_{t+1})·max(w_{t+1} − w_t, 0).

The right side is the most that the energy can be paid: each arrival at its own block's price, and as much as fits in
the battery carried up each rise in price. Each block's rate less its payments is at most its best value at those
prices, which `relay_env.solvers.pricing` bounds. So the return is at most the sum of the blocks' values and of what the
limits can be paid. That holds at any prices, so no bound rests on the search for good ones. Nothing closes a duality
gap across blocks, but it shrinks as a share of the return when blocks are many.

No block can spend more than has arrived, or than fits. Where the gap is notable, as at low SNR, each block's value is
taken within those caps: under per-node limits by `node_limits`, and under a shared one with a cap on each pair.

A causal ceiling charges m_t, of either sign, for each unit that block t leaves. That is s_t and a part o_t ≤ e_{t+1}
that overflows, so u_t ≤ s_{t−1} + e_t − s_t − o_t. The same steps then give

    Σ_t w_t·e_t + Σ_t (capacity − e_{t+1})·max(w_{t+1} − w_t − m_t, 0) + Σ_t e_{t+1}·max(−w_t − m_t, 0).

    episode     the problem, the blocks' responses, and the bound that they prove
    columns     the search for the prices
    plan        from a blend of responses to a plan that can be played
    search      those steps in order

The bound rests on `episode` alone.
"""
