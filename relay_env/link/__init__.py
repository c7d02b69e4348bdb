"""The model of the link: its channel, an allocation, the rate that an allocation earns, and the limits on power."""
