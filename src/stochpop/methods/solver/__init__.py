"""The parts of the methods that solve differential equations: `ode` and `lna`."""
