"""Play agents on the same channels, store their scores, and work out the table. Begin reading at `run`."""
