"""The neural networks of the trained policies, as torch modules."""
