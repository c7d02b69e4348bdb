"""The environments. The single, the batched and the multi-agent one all drive one `simulation.Simulation`.

scenario, options, presets    what is played, and the registered IDs
layout                        where each part of an observation and of an action lies
observations, actions         their spaces, their checks, and their meaning; `decoding` holds the kernels
simulation                    the dynamics
single, vector, parallel      the three front ends; `explicit` is a wrapper, and `viewer` draws
access                        how agents find the scenario behind any of them
"""
