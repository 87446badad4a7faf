"""What happens in a run: the opening pages, calibration, spelling and rest."""
