"""What each node may spend, and how that changes from block to block.

Think of each power limit as a battery with a capacity, a starting level and arrivals. The supplies are special cases,
here in units of a limit's share of P for one block:

    supply                     capacity     level before the first arrival    arrivals
    `per_block.BlockSupply`    1            0                                 1 in every block
    `budget.EpisodeBudget`     n_blocks     full                              none
    `harvesting.Harvesting`    `battery`    half full                         random, from `arrivals`

Only the last has to simulate arrivals: the first is always full, and the second only drains. The environments, training
and the benchmark ask the supply, through `supply.Supply`. To add a kind of supply:

1. Subclass `Supply` in a module here. If it stores energy, it must bound an episode's return in `episode_bound`, and
   say in `planned_rate` what the oracle's own plan earns. Its state goes in `Batteries`, and whatever is random must
   come from the streams that `start` is given.
2. Give it options in `options.EnergyOptions`, and choose it in `make_supply` there. List the same options in
   `relay_env.envs.options.Options`, in the manual, and in tests/data/surface.json.
3. If it shows an agent more than the levels, the arrivals and the time left, name that part in `relay_env.envs.layout`
   and read it in `relay_env.envs.observations`.
4. Say which agents suit it, in `relay_env.agents.catalogue`.
5. For an ID of its own, add a preset to `relay_env.envs.presets`.
"""
