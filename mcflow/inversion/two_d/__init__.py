"""The linear problem in radius and latitude, which the two-dimensional methods share."""
