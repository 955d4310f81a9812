_target_: deepblip.methods.dynamic_dml.DynamicDML
follows: deepblip  # the settings that both have take DeepBlip's values
