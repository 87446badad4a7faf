# python train.py dataset=demo model=eegnet
# python train.py --help explains every key. Their defaults come from the declarations in the code, as common/options.
defaults:
  - common/options
  - common/hydra
  - _self_
  - dataset: demo
  - frontend: default
  - head: personal
  - loss: hierarchical
  - protocol: auto
  - trainer: default
  - optimizer: adamw
  - scheduler: one_cycle
  - augmentation: none
  - callbacks: none
  - model: eegnet
  - logger: wandb
  - executor: local
  - optional sweep: ${model}
  - experiment: null

format: 1
