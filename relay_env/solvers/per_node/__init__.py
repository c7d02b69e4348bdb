"""The oracle for one block with a limit on each node. `batch.solve_per_node` is the way in.

Powers are shares of the limit that they draw on, and rates are in nats. As in `relay_env.solvers.coupled`, each of the
L = K + 1 limits has a price ν_j ≥ 0, and any prices prove the bound

    Σ ln(1 + SNR)  ≤  D(ν)  =  Σ_j ν_j + max Σ [ln(1 + SNR) − ν_0·x − ν_k·y].

Two things make it tight. The maximum is taken with x ≤ 1 and y ≤ 1, since no pair can spend more than its nodes have.
And branch and bound cuts the allocations into regions, each with a dual function of its own. Every allocation lies in
some region, so the highest of their bounds holds for the block, whenever the search stops.

    region      the allocations that a node of the tree allows
    pair        one pair's best powers within a region, and its value there
    response    the best pairing and relays for those values, which proves the bound
    bundle      the responses so far, each a plane below the dual function, and the Newton step that they suggest
    quadratic   the small quadratic programme behind that step
    dual        the search for the prices with the least bound
    rounding    whole pairs from a blend of responses, where subchannels are alike
    primal      feasible allocations near the responses
    incumbent   the best of those so far
    branching   where to cut a region in two
    tree        the regions that are still open
    search      those steps in order, for each block of a batch

The bound rests on `region`, `pair`, `response` and `tree`. A fault in the others could only leave a wider gap.
"""
