"""The most energy-efficient block, under one shared limit and any rates. Begin at `optimiser`.

    maximise R / (s + c),   where R is the weighted sum rate, s ≤ 1 the share of P that is spent, and c the circuits'.

Two kinds of fact bound R. A price ν proves the line R ≤ V(ν) + ν·s for every allocation, where V is the heaviest
assignment of the pairs' values. A solve for the sum rate at the share h proves a cap, R ≤ B(h), wherever s ≤ h. Under
the lesser of a line and a cap, the ratio is largest at an end of an interval of s or where the two cross.

    responses   the best allocation at a price, and V, from the sum rate's own kernels
    search      Dinkelbach's iteration on the price, and then intervals of s where the limit gets in the way
    optimiser   the methods of a planner, for this objective
"""
