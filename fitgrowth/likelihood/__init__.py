"""Steps, a model, noise and design matrices, joined into one compiled log-likelihood."""
