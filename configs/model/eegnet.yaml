# braindecode's EEGNet. Add any of its arguments with +model.NAME=VALUE.
name: eegnet
_target_: p300dl.models.networks.eegnet
F1: 8
D: 2
kernel_seconds: 0.3
separable_seconds: 0.25
drop_prob: 0.25
_field_: true  # the field over places, wherever the acts have places
