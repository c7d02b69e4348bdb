"""Learning from labels or from a teacher."""
