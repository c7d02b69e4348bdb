"""The algorithms of Yin et al. (2010), for one block under one shared limit.

bisection      the search for the Lagrange multiplier λ, in plain NumPy
oam            OAM, the centralised algorithm. It shares no kernel with the oracle, and so is a check on it
compiled_oam   the same search on the kernels of `pricing`, which the `oam` agent plays
doam/          DOAM, the distributed algorithm, over simulated messages
esm            exhaustive search, for small blocks
"""
