"""The best episode with batteries: the most that T blocks can earn if all channels and arrivals are known beforehand.

    maximise Σ_t (block t's best sum rate for the spending u_t)   subject to what the batteries hold and receive.

A budget is a battery that starts full and receives nothing. The method is Lagrangian relaxation of the batteries'
balance, with a price for each block and limit. `search.solve_schedule` is the way in.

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
gap here, but it shrinks as a share of the return when blocks are many.
"""
