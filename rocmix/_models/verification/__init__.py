"""A right diagnosis, for everybody or for those who were verified."""
