"""What every other folder may use: errors, flags, array types, and the reading of text and settings."""
