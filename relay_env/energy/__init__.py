"""What each node may spend, and how that changes from block to block."""
