"""From a file's bytes to its tables, whatever they are about."""
