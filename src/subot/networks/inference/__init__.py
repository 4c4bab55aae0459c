"""What the fitted ensembles say: estimates, tests and predictions."""
