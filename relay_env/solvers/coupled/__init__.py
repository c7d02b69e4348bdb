"""The oracle for limits that span many blocks. It also completes partial actions under per-node limits.

`batch` is the way in. Each of the L limits gets its own price ν_j ≥ 0, its Lagrange multiplier. Powers are shares of
the limit that they draw on, and rates are in nats. If u_j is the share of limit j that an allocation uses, then for
every feasible allocation

    Σ ln(1 + SNR)  ≤  Σ ln(1 + SNR) − Σ_j ν_j·u_j + Σ_j ν_j  ≤  D(ν),

where D(ν) is the largest value of the middle term over all allocations. It falls apart into one problem for each
block. Dividing each gain by the price that its sender pays turns that into the shared oracle's relaxation at a price
of one. So any prices prove a bound, as in `relay_env.solvers`.

    problem     the best response to given prices, and the bound on its value
    dual        the search for the prices with the least bound, by cutting planes (Kelley, 1960)
    master      the small linear programme behind those cutting planes
    primal      feasible powers for given pairs, and the same kind of bound for those pairs alone
    climbing    under `af`, from feasible powers to a local optimum
    shortlist   for one block, the assignments that the best prices do not rule out
    search      those steps in order
    priced      the best allocation of one block when its energy has a price, as well as a limit

The best feasible plan so far is the incumbent. For several blocks the bound is the dual alone: nothing closes a
duality gap there, but it shrinks as a share of the rate when blocks are many.
"""
