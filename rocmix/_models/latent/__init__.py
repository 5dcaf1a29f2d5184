"""Models in which the tests follow from a class that is not seen, fitted by their likelihood."""
