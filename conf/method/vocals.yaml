# The singing in a song, and its accompaniment, by two small networks.
_target_: torchsep.separation.Vocals
checkpoint: ${checkpoint}
shifts: [0, -5]  # test-time augmentation, in semitones; [0] is twice as quick
song: 0.85  # the weight of the song network; 0 leaves it out
stereo_filter: true
phase: ${phase}
