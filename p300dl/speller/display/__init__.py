"""What the speller shows, and the window that draws it."""
