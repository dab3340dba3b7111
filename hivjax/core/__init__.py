"""What a model is, its parameter space, the integrator, and small tools that every layer uses."""
