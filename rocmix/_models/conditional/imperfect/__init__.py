"""A fallible label for everybody, and the truth for none, a few or many."""
