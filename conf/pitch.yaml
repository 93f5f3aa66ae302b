defaults:
  - batch
  - _self_
  - tracker: auto
  - representation: stft

median: 0  # frames and bins of the median pre-filter; 0 is none
plot: false
reference: null  # a label file to score against, or a folder of them
voices: 1  # pitches for each frame
