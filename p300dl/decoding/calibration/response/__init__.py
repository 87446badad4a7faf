"""A person's response to a flash, and what it says of an act."""
