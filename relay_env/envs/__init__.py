"""The environments. Every front end drives one `simulation.Simulation`, which is built from a scenario's parts.

scenario/                  the options, the parts that they choose, the registered IDs, and their stored forms
spaces/                    where each part of an observation and of an action lies, and what it means
controls/                  each value of `controls`: what the action holds, and how the rest is chosen
oracles/                   each ceiling and best plan, and the table of which parts combine
simulation                 the dynamics
single, vector, parallel   the front ends; `relay_env.multiuser.env` binds the first two to the defaults for users
explicit, uniform_info     wrappers, as is `pair_by_pair`
allocations, access        users' own allocations, and how agents find the scenario behind any environment
viewer                     the pictures of `render`
"""
