"""The parts from which the twistd plugins are put together, the same for every protocol."""
