"""The settings of a study, with their defaults and limits."""
