# toeplitz_lda with the side waves of the personal head, where the acts have places. For comparison only.
name: places_lda
_target_: p300dl.models.baselines.PlacesLDA
toeplitz: true
classical: true
pooled: false  # true: train on the other people too, not only where there is no calibration
