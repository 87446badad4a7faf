name: conv1d
_target_: p300dl.models.networks.Conv1D
filters: 32
width: 3
hidden: 32
dropout: 0.25
_field_: true  # the field over places, wherever the acts have places
