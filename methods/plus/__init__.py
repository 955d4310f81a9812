"""The parts of DeepBlip+: its moment equations, its local blips and their projection."""
