"""Reading and checking all that a workflow names."""
