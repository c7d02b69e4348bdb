"""What every layer needs, and what knows nothing of relays: checks, warnings, files and text."""
