defaults:
  - batch
  - _self_
  - detector: learned
  - representation: stft

median: 0  # frames and bins of the median pre-filter; 0 is none
plot: false
reference: null  # a label file to score against, or a folder of them
tolerance: 0.05  # seconds within which an onset matches a label
merge: 0  # labels this many seconds apart, or fewer, count as one
