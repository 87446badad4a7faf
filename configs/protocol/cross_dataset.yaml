# As cross_subject, with the other people or the model of protocol.source.
name: cross_dataset
