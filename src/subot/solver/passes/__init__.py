"""All that touches every link, in numba and in torch."""
