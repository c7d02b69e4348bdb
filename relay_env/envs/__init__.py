"""The environments. The single, the batched and the multi-agent one all drive one `simulation.Simulation`.

scenario, options, presets    what is played, and the registered IDs
conditions, records           a scenario as plain JSON, for policies and for results
layout                        where each part of an observation and of an action lies
observations, actions         their spaces, their checks, and their meaning; `decoding` holds the kernels
prices, allocations           two other forms of action: a price for each battery, and a user's own allocation
simulation                    the dynamics
single, vector, parallel      the three front ends; `relay_views` gives each relay its part, and `viewer` draws
explicit, uniform_info        wrappers, as is `pair_by_pair`
access                        how agents find the scenario behind any of them
sampling                      blocks without an environment
"""
