_target_: deepblip.datasets.tumor.Tumor
