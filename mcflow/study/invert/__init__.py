"""`mcflow invert`: what it reads, solves and simulates."""
