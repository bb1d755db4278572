"""Codes the arrays that format 1 cannot hold: floats, wide integers and volumes."""
