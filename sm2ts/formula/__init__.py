"""From a formula to terms and columns, and the same for new rows."""
