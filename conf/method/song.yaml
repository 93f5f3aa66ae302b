# Vocals, drums, bass and the other instruments.
_target_: torchsep.separation.Multistem
checkpoint: ${torchsep.either:${checkpoint},song}
stems: [vocals, drums, bass, other]
shifts: [0, 4]  # test-time augmentation, in semitones; [0] is quicker
precision: float32  # or bfloat16, which is quicker on a processor that has it
seconds: 6.5  # of a segment
overlap: 0.115  # the share of a segment that the next one covers
