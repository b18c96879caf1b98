"""Methods that match the data in R's first k singular vectors, and choose among the profiles that do."""
