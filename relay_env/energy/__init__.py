"""What each node may spend, and how that changes from block to block.

Think of each power limit as a battery with a capacity, a starting level and arrivals. The supplies are special cases,
here in units of a limit's share of P for one block:

    supply                     capacity     level before the first arrival    arrivals
    `supply.Supply`            1            0                                 1 in every block
    `budget.EpisodeBudget`     n_blocks     full                              none
    `harvesting.Harvesting`    `battery`    `battery_start`                   random, from `relay_env.arrivals`

Only the last has to simulate arrivals: the first is always full, and the second only drains. The environments, training
and the benchmark ask the supply, through `supply.Supply`.

A supply's state goes in `Batteries`, and whatever is random must come from the streams that `start` is given. A new
supply also needs a row in the table of oracles, or it is refused.
"""
