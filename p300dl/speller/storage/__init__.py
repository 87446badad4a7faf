"""What the speller keeps: a person's profile, their text, and each run's files."""
