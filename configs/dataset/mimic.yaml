_target_: deepblip.datasets.mimic.Mimic
