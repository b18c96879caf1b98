"""`mcflow tachocline`: what it reads, fits and simulates."""
