# The singing in a song, and its accompaniment, by a small network.
_target_: torchsep.separation.Vocals
checkpoint: ${checkpoint}
stereo_filter: true
phase: ${phase}
