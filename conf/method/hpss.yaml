# Steady against transient sound, by median filtering.
_target_: torchsep.separation.Median
phase: ${phase}
seconds: 0.36
hertz: 667
power: 2
margin: 1
framing: ${framing}
