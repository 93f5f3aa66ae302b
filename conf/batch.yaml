# @package _global_
# What the commands that work through many files share.
defaults:
  - executor: local
  - common
  - _self_

files: null  # a list of more inputs: a path or URL on each line, a table or an M3U playlist
shard: null  # such as 3/16, to do that share of the inputs; slurm reads it from the job array
dry_run: false  # say what would be done, and write nothing
log: text  # or json, for a line on standard output for each event
metric: null  # what tables and sweeps rank by; by default, the command's main score
audio_track: null  # of a file with several, from 1; null is the one that a player would take
kernels: auto  # auto is numba on a CPU, and on a GPU what wins a trial; or torch, or triton
long:
  seconds: 60  # a longer recording is read piece by piece
  piece: 16  # seconds
