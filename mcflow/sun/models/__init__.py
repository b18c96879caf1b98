"""Solar models: the built-in Sun, and those in files."""
