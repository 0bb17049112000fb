"""A key's life: admitted, stored, resumed and expired, and what all keys share."""
