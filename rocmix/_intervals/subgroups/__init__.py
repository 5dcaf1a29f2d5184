"""Intervals of subgroups: each one, their comparisons, and their mean."""
