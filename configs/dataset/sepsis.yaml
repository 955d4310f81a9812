_target_: deepblip.datasets.sepsis.Sepsis
