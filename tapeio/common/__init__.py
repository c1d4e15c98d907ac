"""What every floor uses: findings, errors, bids, limits, array types and wording."""
