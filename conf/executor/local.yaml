# Every visible GPU, or the CPU cores.
_target_: torchsep.batch.executors.Local
workers: auto  # processes
memory: auto  # gigabytes for a batch: half of a GPU's free memory, 0.25 on a CPU
