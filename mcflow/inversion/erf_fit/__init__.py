"""The fit of an erf to inverted profiles."""
