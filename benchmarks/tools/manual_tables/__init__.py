"""Each function yields the rows of one table of the manual, and has that table's name."""
