"""The methods that need PyTorch. `catalogue` is the way in, and can be imported without it."""
