"""The path along β, and the small problem."""
