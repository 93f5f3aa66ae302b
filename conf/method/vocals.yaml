# The singing in a song, and its accompaniment, by a small network.
_target_: torchsep.separation.Vocals
checkpoint: ${checkpoint}
shifts: [0, -5]  # test-time augmentation, in semitones; [0] is twice as quick
stereo_filter: true
phase: ${phase}
