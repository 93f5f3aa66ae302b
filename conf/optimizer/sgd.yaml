# Plain gradient descent, at the rate of dos Santos, Calôba and Biscainho.
_target_: torch.optim.SGD
_partial_: true
lr: 0.02
momentum: 0
