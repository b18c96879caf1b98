"""From differences of frequencies to those of the sound speed and the density, and what they show."""
