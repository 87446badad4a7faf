name: transformer
_target_: p300dl.models.networks.Transformer
width: 24
heads: 2
depth: 1
dropout: 0.3
_field_: true  # the field over places, wherever the acts have places
