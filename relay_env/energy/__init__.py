"""What each node may spend, and how that changes from block to block.

Each power limit is a battery with a capacity, a starting level and arrivals. In units of its share of P for one block:

    supply                    capacity    start    arrivals
    `per_block.BlockSupply`   1           0        1 in every block
    `budget.EpisodeBudget`    n_blocks    full     none

The environments, the agents, training and the benchmark never test which supply they have. They ask it, through
`supply.Supply`. To add a kind of supply:

1. Subclass `Supply` in a module here. If it stores energy, it must bound an episode's return in `episode_bound`.
2. Give it options in `options.EnergyOptions`, and choose it in `make_supply` there. List the same options in
   `relay_env.envs.options.Options`, for editors.
3. If it shows an agent more than the energy and the time left, name that part in `relay_env.envs.layout`.
4. For an ID of its own, add a preset to `relay_env.envs.presets`.
"""
