"""The micro level: individuals, each with an identity and its own clocks."""
