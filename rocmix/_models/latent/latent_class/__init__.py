"""Yes/no tests and ratings with no gold standard."""
