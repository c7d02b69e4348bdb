"""General numerical methods, which know nothing of relays.

assignment          the linear assignment problem, with the dual variables that certify its optimum
quadratic           a small convex quadratic programme over a simplex
storage_programme   a linear programme over time, in which stores carry a resource from one period to the next
"""
