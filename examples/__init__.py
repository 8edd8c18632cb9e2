"""Runnable examples of differentiating through jfgm; docs/derivatives.md describes them."""
