"""What a user holds: a model, its predictions and their scores."""
