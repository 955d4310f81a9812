_target_: deepblip.methods.deepblip_plus.DeepBlipPlus
# Its rate and batch size are its own, unless an override sets them. The rest follows the common keys.
training: &common
  epochs: ${training.epochs}
  weight_decay: ${training.weight_decay}
  max_gradient_norm: ${training.max_gradient_norm}
propensities:
  training: *common
