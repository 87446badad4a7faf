"""Speech, the call for help and the alarm."""
