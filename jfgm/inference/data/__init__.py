"""From curves and what is known of them to clean cosine coordinates, in batches."""
