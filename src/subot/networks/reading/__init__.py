"""Files as people have them, turned into labelled matrices."""
