defaults:
  - batch
  - _self_

checkpoint: transcriber  # the shipped one, or the model.ckpt of torchsep train model=transcriber
route: null  # in place of listening: song for a track each stem, kit, or pitched for one track
sources: null  # how many play, or auto, for a named track each
classes: null  # such as [violin,brass]: the only instruments or families that can be there
tuning: auto  # A4 in hertz; auto finds it within a quarter tone of 440
frame_threshold: 0.4  # raise it for fewer and shorter notes
onset_threshold: 0.4  # raise it to split fewer notes in two
shortest: 0.05  # seconds
tempo: auto  # of the MIDI file: auto follows the beats, or a number; notes keep their times in seconds
quantise: null  # such as 16, to move the notes of the MIDI file to sixteenths
plot: false
report: false  # write an HTML page on which to hear the notes against the recording
reference: null  # a MIDI file or a table of notes to score against, or a folder of them
tolerance: 0.05  # seconds within which an onset matches a label
drums:
  checkpoint: strokes  # the shipped one, or the model.ckpt of torchsep train model=strokes
  threshold: 0.25  # raise it for fewer strokes
