"""The factors of a likelihood with latent classes, each beside its prior."""
