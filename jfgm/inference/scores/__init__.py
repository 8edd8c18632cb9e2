"""From clean curves to standardised scores of distinct nodes, on one basis."""
