# The singing in a song, and its accompaniment, by two small networks.
_target_: torchsep.separation.Vocals
checkpoint: ${checkpoint}
shifts: [0]  # test-time augmentation of the network for voices, in semitones, such as [0, -5]
song: 0.8  # the weight of the song network; 0 leaves it out
stereo_filter: true
phase: ${phase}
