_target_: torchsep.dsp.RTISI
iterations: 4
look_ahead: 0
start: given  # from the mixture's phase, or zero
