"""What a store says, in sentences."""
