"""The best block under one shared limit (Eq. 16). Begin at `batch.solve_shared`.

    maximise Σ_n ln(1 + SNR_n(p_n))   over the pairing, the relays and p ≥ 0,   subject to Σ_n p_n ≤ 1.

Powers are shares of the limit, and rates are in nats, so nothing depends on the scale of the input. The method is
Lagrangian relaxation of the limit, and then branch and bound where a duality gap is left. The bound at each price comes
from `relay_env.solvers.pricing`, and `relay_env.solvers` says why it holds.

    primal          a feasible allocation near the relaxed one; the best so far is the incumbent
    price_search    the search for the price with the least bound, which usually meets the incumbent
    branching       branch and bound
    search          those steps in order for each block, with its scaling and the margin for rounding
"""
