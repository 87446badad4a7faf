"""What the person is likely to type next: a prior over the cells, and words to suggest."""
