# A null is filled in for each fit, so that its log lies in OUT/logs and goes on after a resume.
_target_: pytorch_lightning.loggers.CSVLogger
save_dir: null
version: null
name: ''
