"""Tables with a row for each node: coordinates and strengths."""
