# The workers of a dask.distributed scheduler.
_target_: torchsep.batch.executors.Dask
address: null  # such as tcp://scheduler:8786; null starts a cluster on this machine
retries: 2
timeout: 30  # seconds to wait for a scheduler that does not answer
memory: auto  # gigabytes for a batch
