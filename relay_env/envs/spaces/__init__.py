"""What an agent sees and does: the layout of observations and actions, and the way to and from allocations."""
