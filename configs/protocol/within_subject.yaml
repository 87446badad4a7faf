# Calibrate on each person's first acts, and test on their last.
name: within_subject
