_target_: deepblip.methods.deepblip_propensity.DeepBlipPropensity
follows: deepblip  # the settings that both have take DeepBlip's values
propensities:
  training:
    epochs: ${training.epochs}
