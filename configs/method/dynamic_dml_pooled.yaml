_target_: deepblip.methods.dynamic_dml_pooled.PooledDynamicDML
follows: deepblip  # the settings that both have take DeepBlip's values
