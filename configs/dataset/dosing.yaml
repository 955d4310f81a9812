_target_: deepblip.datasets.dosing.Dosing
