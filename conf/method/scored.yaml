# A stem for each part of a score.
_target_: torchsep.separation.Scored
score: ${score}
iterations: 15
power: 1.6
phase: ${phase}
framing:
  _target_: torchsep.dsp.Framing
  seconds: 0.16
