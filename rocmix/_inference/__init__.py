"""Optimisers and samplers for any list of factors, or any density. They know no model."""
