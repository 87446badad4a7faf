# K-fold within each session, by whole acts.
name: within_session
folds: 5
