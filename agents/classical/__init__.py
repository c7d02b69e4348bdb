"""Agents that follow a stated rule, and need no training."""
