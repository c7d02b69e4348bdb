"""What each node may spend, and how that changes from block to block.

Think of each power limit as a battery with a capacity, a starting level and arrivals. The supplies are special cases,
here in units of a limit's share of P for one block:

    supply                     capacity     level before the first arrival    arrivals
    `per_block.BlockSupply`    1            0                                 1 in every block
    `budget.EpisodeBudget`     n_blocks     full                              none
    `harvesting.Harvesting`    `battery`    `battery_start`                   random, from `relay_env.arrivals`

Only the last has to simulate arrivals: the first is always full, and the second only drains. The environments, training
and the benchmark ask the supply, through `supply.Supply`.

A supply that stores energy must bound an episode's return in `episode_bound`, and say in `planned_rate` what the
oracle's own plan earns. Its state goes in `Batteries`, and whatever is random must come from the streams that `start`
is given. docs/contributing.md lists the files that a new one touches.
"""
