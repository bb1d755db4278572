"""Integer arithmetic: fixed point, tables, the residual quantiser and the range coder."""
