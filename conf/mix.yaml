defaults:
  - common
  - _self_
  - room: none

files: null  # a list of more solos
equal_power: true  # bring the sources to one power before the gains
gains: null  # dB for each solo, such as [0,-6]
pan: null  # -1 (left) to 1 (right) for each solo
seconds: null  # cut the solos to this length
sample_rate: null  # by default the highest among the solos
