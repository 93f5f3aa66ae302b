# With a warm-up and a cosine decay.
_target_: torch.optim.AdamW
_partial_: true
lr: ${learning_rate}
weight_decay: ${weight_decay}
