"""The networks of Bai et al.: the lossy layer with its hyperprior, and the residual's heads."""
