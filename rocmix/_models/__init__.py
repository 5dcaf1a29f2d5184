"""Models: each turns a batch of subject weights into a batch of class distributions."""
