"""The paper's algorithms, and our own: the oracle, which also proves an upper bound. Begin at `dispatch.solve`.

The problem (Eq. 16 of Yin et al., 2010) is to choose a pairing, a relay for each pair and the powers p_n, so as to

    maximise Σ_n R_n(p_n)   subject to   Σ_n p_n ≤ P.

Why a ceiling holds (weak duality). The **price** λ ≥ 0 is the Lagrange multiplier of the power constraint. For any
feasible allocation, λ·(P − Σ p_n) ≥ 0, and so

    Σ R_n(p_n)  ≤  Σ [R_n(p_n) − λ·p_n] + λ·P  ≤  D(λ),

where the dual function D(λ) is the largest value of the middle term over all allocations, feasible or not. That
largest value is easy to find. Each pair (n, m) takes its own best relay and power, which give it a **value**
g_nm = max [R − λ·p], and the best pairing is then a linear assignment on those values. So every λ proves a bound,
and a poor λ can only make it loose. The solvers search for the λ with the least bound, and for a feasible
allocation that comes close to it. What lies between the two is the gap that they report.

Each problem has one solver:

    shared_limit/   the best block under one limit on the power of all nodes
    node_limits/    the best block under a limit on each node, also for given pairs or with a cost on power
    priced_energy   the best block when stored energy has a price, by those two
    given_powers    the best pairing and relays for given powers
    hindsight/      the best episode with batteries, for a budget and a harvest alike
    users/          the best block for several users, and the best episode under traffic
    discrete/       the best block with a table of modulations and codes, for one destination or several users
    efficiency/     the block with the most rate for each unit of power, by those solvers
    paper/          the paper's own algorithms: OAM, DOAM and exhaustive search

Environments and agents reach them through `planners`. They rest on `pricing/`, which finds D(λ), and on `numerics/`.
"""
