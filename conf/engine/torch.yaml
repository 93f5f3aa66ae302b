_target_: torchsep.metrics.bss_eval
_partial_: true
