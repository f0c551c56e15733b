"""Open networks of queues: the model, its decomposition and its simulation."""
