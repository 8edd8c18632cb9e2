"""The one-call analyses: curves in, a result out."""
