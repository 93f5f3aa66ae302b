# A small network that weighs timbre, decay, timing and position.
_target_: torchsep.separation.LearnedGrouping
checkpoint: grouping  # the shipped one, or the model.ckpt of torchsep train model=grouping
sharpness: 6
threshold: 0.4  # for sources=auto; a higher one counts more
