"""The best block under a limit on each node. Begin at `batch`.

    maximise Σ_n ln(1 + SNR_n(x_n, y_n)) − Σ_j c_j·u_j   over the pairing, the relays and x, y ≥ 0,   subject to u ≤ 1.

Powers are shares of the limit that they draw on, and rates are in nats. The source uses u_0 = Σ x_n of the first of the
L = K + 1 limits, and each relay the sum of its own pairs' y_n. The objective is called the **profit**. The costs c are
zero for a ceiling, and are the batteries' prices under `controls="price"`.

The method is Lagrangian relaxation of the limits. Add each one's multiplier to its cost, which gives a price ν_j ≥ c_j.
As in `relay_env.solvers`, any such prices prove the bound

    profit  ≤  D(ν)  =  Σ_j (ν_j − c_j) + max Σ_n [ln(1 + SNR_n) − ν_0·x_n − ν_k·y_n].

An allocation that attains this maximum is the **response** to those prices.

Two things tighten the bound. The maximum is taken with x ≤ 1 and y ≤ 1, since no pair can spend more than its nodes
have. And branch and bound cuts the allocations into regions, each with a dual function of its own. Every allocation
lies in some region, so the highest of their bounds holds for the block, whenever the search stops.

    region      the allocations that a node of the tree allows
    plan        an allocation, its profit, and the best feasible one so far: the incumbent
    pair        one pair's best powers within a region, and its value there
    response    the best pairing and relays for those values, which proves the bound
    bundle      the responses so far, each a plane below the dual function, and the Newton step that they suggest
    dual        the search for the prices with the least bound
    rounding    whole pairs from a blend of responses, where subchannels are alike
    primal      feasible allocations near the responses
    climbing    under `af`, from feasible powers to a local optimum
    branching   where to cut a region in two
    tree        the regions that are still open
    search      those steps in order, for each block of a batch

The bound rests on `region`, `pair`, `response` and `tree`. A fault in the others could only leave a wider gap.
"""
