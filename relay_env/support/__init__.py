"""General helpers for checks, warnings, files and text. They know nothing of relays."""
