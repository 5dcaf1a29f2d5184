"""Continuous tests that are normal within each class."""
