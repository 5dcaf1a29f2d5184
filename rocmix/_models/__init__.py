"""A folder for each kind of study, and what their estimators share."""
