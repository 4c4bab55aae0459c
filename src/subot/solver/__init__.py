"""Newton along β over a fused pass, and the paper's Algorithm 1."""
