seed: 0
output_dir: null
export: true
transfer: null
baselines: null
frontend:
  highpass: 0.5
  lowpass: 6
  highpass_order: 2
  lowpass_order: 4
  rate: 16
  tmin: 0.0
  tmax: 0.8
  context: 0.5
  max_latency: 0.125
  reference: null
  zero_mean: false
  clip_microvolts: null
  scale: robust
  clip: 20.0
  whiten: true
  clip_whitened: 5.0
head:
  enabled: true
  separability: 0.85
  latency_spread: 0.045
  memory_flashes: 3000
  episodes: 0
loss:
  flash_weight: 1.0
  act_weight: 0.03
  temperature: 1.0
  unlabelled_weight: 0.0
  redraw: 0.0
protocol:
  name: auto
  calibration_acts: null
  test_acts: null
  folds: 2
  adapt: false
  rounds: null
  curve: null
  source: null
  shuffle_targets: false
  permutations: 0
  select_channels: null
  pause: 2.0
trainer:
  max_epochs: 2
  step_budget: 400
  patience: 5
  keep: best
  batch_size: 8
  piece_rounds: 3
  learning_rate: 0.015
  weight_decay: 1.0
  channel_mixing: 0.1
  time_shift: 0.02
  mirror: 0.5
  members: 1
  finetune: null
  init_from: null
  freeze: null
  checkpoint_seconds: 2.0
  accelerator: auto
  devices: 1
  threads: 1
  num_workers: 0
decision:
  stop_at: null
  stop_by: round
  min_rounds: 1
  max_rounds: null
  false_choice: 0.01
  idle_prior: 0.3
  reject_rate: 0.0
  reject_by: posterior
  choice: posterior
executor:
  name: local
  workers: 1
  address: null
sweep:
  n_trials: 20
  objective: accuracy
  score: auto
  prune: true
  members: 1
  space:
    trainer:
      learning_rate:
        low: 0.002
        high: 0.05
        log: true
      weight_decay:
        low: 0.03
        high: 3.0
        log: true
      channel_mixing:
        low: 0.0
        high: 0.3
    model:
      filters:
        choices:
        - 16
        - 32
        - 48
      width:
        choices:
        - 3
        - 5
      hidden:
        choices:
        - 16
        - 32
        - 64
      dropout:
        low: 0.0
        high: 0.6
ablation:
  parameter: null
  points: []
  models: []
format: 1
dataset:
  channels: null
  subjects: null
  exclude: []
  condition: null
  test_condition: null
  calibration_share: null
  source_options: null
  same_people: false
  allow_leak: false
  path: recordings
  unit: null
  ch_names: null
  grid: null
  first_id: null
  display_latency: null
  format: null
  sfreq: null
  eeg: null
  markers: null
  time: null
  codes: null
  events: null
  events_time: null
  events_unit: null
  events_column: null
  events_from: null
  positions: null
  keep_bad: false
  name: ny
optimizer:
  _target_: torch.optim.AdamW
  lr: null
  weight_decay: null
scheduler:
  _target_: torch.optim.lr_scheduler.OneCycleLR
  pct_start: null
  interval: null
augmentation: {}
callbacks: {}
model:
  name: conv1d
  _target_: p300dl.models.networks.Conv1D
  filters: 2
  width: 3
  hidden: 2
  dropout: 0.25
  _field_: true
logger:
  name: none
