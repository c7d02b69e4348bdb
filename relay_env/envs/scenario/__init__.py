"""What is played: the options, their presets, and how they are recorded and compared."""
