# For convolutional networks, with a warm-up and a cosine decay.
_target_: torchsep.training.optimizers.muon.Muon
_partial_: true
lr: ${learning_rate}
weight_decay: ${weight_decay}
