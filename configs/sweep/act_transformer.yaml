defaults:
  - trainer
space:
  model:
    width: {choices: [8, 16, 32]}
    heads: {choices: [1, 2, 4]}
    dropout: {low: 0.0, high: 0.6}
