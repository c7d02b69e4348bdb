"""The compiled solver for one block under one shared budget. `shared_budget` is the way in."""
