"""DOAM, the distributed form of OAM (Section 6), simulated message by message. Begin at `protocol`.

It runs the same bisection on the price λ as OAM does, but no node knows all the gains. The source broadcasts λ. Each
relay works out the value g = max_p [R(p) − λ·p] of every pair from its own two hops, and starts a timer of l / g
(Eq. 29), so that the best relay for a pair sends its flag first. The source solves the assignment on the flags' values.
"""
