"""A user's own network: reading it, estimating β, validating and predicting links."""
