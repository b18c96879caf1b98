"""Compiled linear algebra for eight realizations at once."""
