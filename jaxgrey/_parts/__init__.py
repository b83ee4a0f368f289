"""The parts that families share: forcings, accumulations, backgrounds and responses."""
