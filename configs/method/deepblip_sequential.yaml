_target_: deepblip.methods.deepblip_sequential.DeepBlipSequential
follows: deepblip  # the settings that both have take DeepBlip's values
