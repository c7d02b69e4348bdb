"""What a link is: its channel, an allocation, the rate that it earns, and the limits on its power."""
