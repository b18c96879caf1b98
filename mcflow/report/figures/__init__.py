"""The figures. `mcflow.figures` lists the public ones."""
