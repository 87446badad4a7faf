# cross_subject with a fold for each person.
name: cross_subject
folds: all
