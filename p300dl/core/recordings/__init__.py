"""A recording, and its flashes grouped into acts."""
