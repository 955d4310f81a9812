_target_: deepblip.methods.deepblip_wdo.DeepBlipWDO
follows: deepblip  # the settings that both have take DeepBlip's values
