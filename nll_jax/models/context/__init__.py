"""The small networks that predict a colour pixel from its decoded neighbours."""
