# Train on other people; calibrate on a person's first acts, and test on their last.
name: cross_subject
