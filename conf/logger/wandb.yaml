# Needs wandb. A null is filled in for each fit, so that a resume goes on with the same run.
_target_: pytorch_lightning.loggers.WandbLogger
save_dir: null
version: null
name: null
project: torchsep
offline: false
