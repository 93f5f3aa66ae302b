# A small network that weighs timbre, decay, timing and position.
_target_: torchsep.separation.LearnedGrouping
checkpoint: grouping  # the shipped one, or the model.ckpt of torchsep train model=grouping
sharpness: 2
threshold: 0.35
