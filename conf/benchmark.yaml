defaults:
  - common
  - _self_

seconds: 10  # of synthesised audio
repeats: 2
checks: [clips, recordings, files, training]  # what else to run on each device
