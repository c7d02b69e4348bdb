"""The compiled solver for one block under one shared budget. `batch.solve_shared` is the way in.

Within this package powers are shares of the budget, so P = 1, and rates are in nats, ln(1 + SNR). Nothing depends on
the scale of the input. A row is a first-hop subchannel and a column a second-hop one. The proof of the ceiling, whose
outline is in `relay_env.solvers`, runs through the modules in this order:

    pair            one pair's best power at a price, and its value there
    assignment      the best pairing for those values, with the dual variables that certify it
    relaxation      both together: an upper bound on the dual function D(λ), and so on every feasible rate
    primal          a feasible allocation near the relaxed one; the best so far is the incumbent
    price_search    the search for the λ with the least bound, which usually meets the incumbent
    branching       branch and bound, where a duality gap is left
    shared_budget   the scaling of each block, and the margin for rounding
"""
