# Frames that follow a glide.
_target_: torchsep.analysis.FanChirpSpectra
