"""What arrives in each block: energy at the batteries, or data for the users. A battery or a user is an *owner*."""
