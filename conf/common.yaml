# @package _global_
# What every command shares.
defaults:
  - override /hydra/hydra_logging: none
  - override /hydra/job_logging: none

seed: 0
device: auto  # auto, cpu, cuda, cuda:N or mps
overwrite: false  # replace earlier results that came from other inputs or settings

# Results go where -o says, so Hydra makes no folders of its own.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${oc.env:TORCHSEP_OUT,out}
    subdir: .
  job:
    chdir: false
