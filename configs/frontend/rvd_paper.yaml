# The steps of Goncharenko, Grigoryan and Samokhina 2020: decimation, Butterworth band-pass, clipping and standard
# scaling. The numbers follow the authors' example code. Filtering is causal here, so that it also runs online.
highpass: 0.5
lowpass: 20.0
highpass_order: 4
rate: 50.0
tmax: 0.9
max_latency: 0.0
clip_microvolts: 100.0
scale: standard
clip: null
whiten: false
