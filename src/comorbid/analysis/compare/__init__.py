"""Groups, waves and new samples: parts of a study that share their items."""
