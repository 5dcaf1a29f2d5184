"""The class given the tests' ranks, from fallible or few labels."""
