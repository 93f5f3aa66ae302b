# A process for each GPU of this machine, or the tasks that srun or torchrun started.
# For CPU processes: trainer.accelerator=cpu trainer.devices=2
accelerator: gpu
devices: -1
strategy: ddp
