# Steady against transient sound, by median filtering.
_target_: torchsep.separation.Median
seconds: 0.36
hertz: 667
power: 2
margin: 1
framing:
  _target_: torchsep.dsp.Framing
  seconds: 0.0464
  overlap: 0.75
  window: hann
