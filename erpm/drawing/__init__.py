"""What plots of every model share. The plots that users call are in `erpm.plots`."""
