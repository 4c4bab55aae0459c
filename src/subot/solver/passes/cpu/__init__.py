"""What the pass on the CPU is made of."""
