"""Mixed models: units that share the effects of groups, slopes fitted to rows, or their errors."""
