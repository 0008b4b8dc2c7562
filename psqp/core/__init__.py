"""The loop, the abstract parts, and the records that they exchange."""
