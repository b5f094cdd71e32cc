"""Scores, significance tests, validation, feature selection and battery value."""
