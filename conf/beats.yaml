defaults:
  - batch
  - _self_

checkpoint: beats  # the shipped one, or the model.ckpt of torchsep train model=beats
tempo: [55, 215]  # the range, in beats a minute
metre: [3, 4]  # the beats that a bar may have
plot: false
reference: null  # a label file to score against, or a folder of them
tolerance: 0.07  # seconds within which a beat matches a label
skip: 5  # seconds at the start that are not scored
beat_tracker:
  _target_: torchsep.analysis.BeatTracker
  checkpoint: ${checkpoint}
  tempo: ${tempo}
  metre: ${metre}
  steadiness: 50  # lower it to follow rubato
  threshold: 0.25  # raise it for no beats where the pulse is weak; 0 always gives some
