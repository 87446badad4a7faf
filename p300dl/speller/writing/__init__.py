"""The text under way, and what is expected to come next."""
