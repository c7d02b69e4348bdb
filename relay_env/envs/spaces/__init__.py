"""The layout of observations and actions, and the conversion between an action and an allocation."""
