"""What other people give to a new person."""
