"""The frame loop, which joins the screen, the keys and the sound to the signal."""
