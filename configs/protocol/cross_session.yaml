# Calibrate on earlier sessions, and test on the last one.
name: cross_session
