"""The parts that several simulators have in common."""
