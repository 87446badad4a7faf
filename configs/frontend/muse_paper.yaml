# The Muse 2 speller study: 1 to 12 Hz, 19 samples at 32 Hz, zero mean, and ±60 µV scaled to 0..1.
highpass: 1.0
lowpass: 12.0
highpass_order: 4
rate: 32.0
tmax: 0.6
max_latency: 0.0
zero_mean: true
clip_microvolts: 60.0
scale: range
clip: null
whiten: false
