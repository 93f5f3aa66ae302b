# The pieces of a drum kit.
defaults:
  - song
  - _self_

checkpoint: ${torchsep.either:${checkpoint},kit}
stems: [kick, snare, toms, hi_hat, cymbals]
shifts: [0]
