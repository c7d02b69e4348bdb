"""The environments. The single, the batched and the multi-agent one all drive one `simulation.Simulation`."""
