"""Where gains come from (a fading model, a user's model, a trace or a file), and the CSI that is fed back."""
