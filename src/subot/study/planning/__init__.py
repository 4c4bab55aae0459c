"""Settings, keys and resources."""
