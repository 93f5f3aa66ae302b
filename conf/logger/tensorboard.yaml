# Needs tensorboard. A null is filled in for each fit; view them with tensorboard --logdir OUT.
_target_: pytorch_lightning.loggers.TensorBoardLogger
save_dir: null
version: null
name: ''
