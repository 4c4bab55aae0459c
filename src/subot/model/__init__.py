"""The problem, the fitted ensemble, the spanning tree and closed forms."""
