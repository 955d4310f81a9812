_target_: deepblip.methods.deepblip_propensity.DeepBlipPropensity
follows: deepblip  # the settings that both have take DeepBlip's values
propensities:  # and these take deepblip_plus's
  folds: ${method.deepblip_plus.propensities.folds}
  recent_steps: ${method.deepblip_plus.propensities.recent_steps}
  penalty: ${method.deepblip_plus.propensities.penalty}
  concave: ${method.deepblip_plus.propensities.concave}
  backbone:
    units: ${method.deepblip_plus.propensities.backbone.units}
    layers: ${method.deepblip_plus.propensities.backbone.layers}
    width: ${method.deepblip_plus.propensities.backbone.width}
    head_units: ${method.deepblip_plus.propensities.backbone.head_units}
    dropout: ${method.deepblip_plus.propensities.backbone.dropout}
  training:
    epochs: ${method.deepblip_plus.propensities.training.epochs}
    batch_size: ${method.deepblip_plus.propensities.training.batch_size}
    learning_rate: ${method.deepblip_plus.propensities.training.learning_rate}
    weight_decay: ${method.deepblip_plus.propensities.training.weight_decay}
    max_gradient_norm: ${method.deepblip_plus.propensities.training.max_gradient_norm}
