"""The two ensembles of an observed network: the paper's, and gravity."""
