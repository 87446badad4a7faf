"""From raw signal to epochs."""
