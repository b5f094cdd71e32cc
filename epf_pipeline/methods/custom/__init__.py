"""Users' own methods and scikit-learn regressors."""
