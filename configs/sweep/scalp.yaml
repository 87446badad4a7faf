defaults:
  - trainer
space:
  model:
    sources: {choices: [4, 8, 16]}
    dropout: {low: 0.0, high: 0.6}
