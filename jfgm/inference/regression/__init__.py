"""Choose each node's neighbours and regress it on them, from covariances alone."""
