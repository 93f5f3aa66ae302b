# For small networks and squared error.
_target_: torchsep.training.optimizers.levenberg_marquardt.LevenbergMarquardt
_partial_: true
damping: 0.01
weight_decay: 1.0e-5
