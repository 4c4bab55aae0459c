"""Tables with a value for pairs of nodes: edge lists and matrices."""
