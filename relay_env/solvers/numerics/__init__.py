"""General numerical methods, which know nothing of relays.

assignment          the linear assignment problem, with the dual variables that certify its optimum
knapsack            the multiple-choice knapsack problem, with a bound on its optimum
quadratic           a small convex quadratic programme over a simplex
simplex             a small linear programme, to which columns are added one by one
storage_programme   a linear programme over time, in which stores carry a resource from one period to the next
tree                the nodes of a branch and bound
"""
