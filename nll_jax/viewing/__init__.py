"""What `nll view` tells its page about a file, and the server that does so."""
