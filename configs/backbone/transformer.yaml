_target_: deepblip.Transformer
