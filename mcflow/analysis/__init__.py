"""Statistics of a store, as Datasets."""
