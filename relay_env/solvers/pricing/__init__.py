"""The Lagrangian subproblem: the allocation of one block with the most rate less payments, at given prices on power.

No limit on the total power holds here, so the problem falls apart into one for each pair and a linear assignment. Its
optimum plus λ·P is the dual function D(λ), and so every ceiling rests on this package. Rates are in nats,
ln(1 + SNR). A row is a first-hop subchannel, and a column a second-hop one.

    pair         one pair's best power at a price, and its value there
    block        the arrays of one block's subproblem, and of an answer to it
    relaxation   the best pairing and relays for those values, with a proved bound on their total
    demand       the power that a block asks for at one price, or with a price for each node
"""
