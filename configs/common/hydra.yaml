# @package _global_
# A run makes its own folder, output_dir. Where that is null, a folder that your config sets here stands in for it.
hydra:
  run: {dir: .}
  sweep: {dir: .}
