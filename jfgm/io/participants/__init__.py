"""Whose each recording is, and what is known of them: the table, clusters and confounds."""
