_target_: deepblip.methods.deepblip.DeepBlip
