_target_: deepblip.methods.backbones.transformer.Transformer
