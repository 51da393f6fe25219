"""From stacked equations to influence values and variances."""
