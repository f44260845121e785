"""From a movie to tracks: learning the model, running the filters, linking their pieces and checking the result."""
