"""DOAM (Section 6), simulated message by message. `protocol` is the way in."""
