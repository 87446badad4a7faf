# It takes the electrodes' positions, and so trains on pooled data sets with all of their channels.
name: scalp
_target_: p300dl.models.networks.ScalpNet
sources: 8
filters: 32
dropout: 0.25
