formatversion: 0.0.3
acquisition:
  filter: Unknown
  ground: Unknown
  reference: Unknown
  hardware: Unknown
  software: Unknown
  sensortype: Unknown
  samplingrate: 50
  sensors:
  - Cz
  - P3
documentation:
  description: Unknown
  doi: Unknown
  investigators: Unknown
  place: Unknown
  repository: Unknown
id:
  run: 1
  timestamp: 0
  database: Unknown
  condition: None
  paradigm: P300
  subject: simulated-2
  session: 1
stim:
  labels:
    nontarget: 1
    target: 2
  nclasses: 2
  offset: 0
  windowlength: 50
  trialsperclass:
    nontarget: 48
    target: 12
p300dl:
  formatversion: 1
  candidates:
  - '0'
  - '1'
  - '2'
  - '3'
  - '4'
  - '5'
  - '6'
  breaks: []
  calibration:
  - 0
  - 1
  - 2
  - 3
  estimated: false
  simulated: true
  display_latency: 0.0
  traits: {}
