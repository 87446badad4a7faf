"""The cells and prompts on the screen, their files, and the order in which cells flash."""
