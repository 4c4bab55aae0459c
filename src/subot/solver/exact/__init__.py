"""β = ∞, and feasibility."""
